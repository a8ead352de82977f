"""The caller working beside its workers: order, failures, and what is left behind."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from functools import partial
from warnings import warn

import pytest
from joblib import parallel_config

from nprlit.core import sharing
from nprlit.core.sharing import shared_map

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs signals")


def worker_id():
    """The process id of the one worker, once it is up."""
    return sharing._pool(1, "nprlit", os.getpid()).submit(os.getpid).result()


def wait_for(path):
    """Keep the caller busy until a worker has made this file."""
    deadline = time.monotonic() + 60
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_gone(process):
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return True
    return False


def test_both_ends_work_and_the_order_is_kept(tmp_path):
    def meet(number):
        (tmp_path / str(number)).touch()
        while number == 0 and not (tmp_path / "9").exists():
            time.sleep(0.01)
        return number, os.getpid()

    numbers, makers = zip(*shared_map(meet, range(10), 2, meanwhile=partial(wait_for, tmp_path / "0")), strict=True)
    assert numbers == tuple(range(10)) and (makers[0], makers[-1]) == (worker_id(), os.getpid())


def test_what_cannot_be_sent_is_done_by_the_caller(tmp_path):
    def touch(item):
        return item.touch() if hasattr(item, "touch") else os.getpid()

    items = [threading.Lock(), threading.Lock(), tmp_path / "sent"]
    assert shared_map(touch, items, 2, meanwhile=partial(wait_for, items[-1])) == [os.getpid(), os.getpid(), None]


@pytest.mark.filterwarnings("error:mind this")
def test_a_worker_obeys_the_callers_warning_filters(tmp_path):
    begun = tmp_path / "begun"
    with pytest.raises(UserWarning, match="mind this"):
        shared_map(
            lambda path: path.touch() or warn("mind this", stacklevel=1), [begun], 2, meanwhile=partial(wait_for, begun)
        )


def test_an_interrupt_stops_the_workers_at_once(tmp_path):
    def interrupt():
        wait_for(tmp_path / "begun")
        raise KeyboardInterrupt

    worker = worker_id()
    with pytest.raises(KeyboardInterrupt):
        shared_map(lambda path: path.touch() or time.sleep(600), [tmp_path / "begun"], 2, meanwhile=interrupt)
    assert is_gone(worker) and shared_map(abs, [-1, -2], 2) == [1, 2]


def test_a_worker_that_dies_is_reported_and_replaced(tmp_path):
    with pytest.raises(BrokenExecutor):
        fatal = tmp_path / "fatal"
        shared_map(lambda path: path.touch() or os._exit(1), [fatal], 2, meanwhile=partial(wait_for, fatal))
    os.kill(worker_id(), signal.SIGKILL)  # between two calls
    with pytest.raises(BrokenExecutor):
        worker_id()
    assert shared_map(abs, [-1, -2], 2, meanwhile=worker_id) == [1, 2]


def test_a_users_own_child_process_gets_workers_and_ends_cleanly():
    code = """
import multiprocessing
from nprlit.core.sharing import shared_map

def work():
    print(shared_map(abs, [-1, -2], 2), flush=True)

work()
child = multiprocessing.get_context("fork").Process(target=work)
child.start()
child.join()
"""
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", code]  # newer Pythons warn about any fork
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("[1, 2]\n" * 2, "")


def test_calls_from_several_threads_keep_their_own_results():
    with ThreadPoolExecutor(3) as pool:
        powers = pool.map(lambda k: shared_map(partial(pow, exp=k), range(50), 2, meanwhile=worker_id), range(3))
    assert list(powers) == [[number**k for number in range(50)] for k in range(3)]


def test_another_backend_is_respected_and_bad_counts_are_refused_first():
    calls = []
    with parallel_config(backend="threading"):
        assert shared_map(lambda _: os.getpid(), range(4), 2, meanwhile=lambda: calls.append(1)) == [os.getpid()] * 4
    with pytest.raises(ValueError, match="n_jobs must be"):
        shared_map(abs, [1], 0, meanwhile=lambda: calls.append(2))
    assert calls == [1]
