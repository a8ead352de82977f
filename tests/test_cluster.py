"""A real Dask scheduler and two worker processes on this machine give exactly what a serial run gives."""

import os
import time
import warnings
from dataclasses import replace
from functools import partial

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from joblib import parallel_config

import nprlit
from nprlit.core.replications import parallel_map
from nprlit.papers import juhl
from nprlit.papers.study import Finding, exhibit
from nprlit.reports.cli import main

LOOPBACK = "127.0.0.1"


@pytest.fixture(scope="module")
def client():
    ports = {"dashboard_address": f"{LOOPBACK}:0", "worker_dashboard_address": f"{LOOPBACK}:0"}
    with (
        # Fifteen seconds after a crash, LocalCluster would retire that worker if a later test had it down again.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1 hour"}),
        LocalCluster(
            n_workers=2, threads_per_worker=2, host=LOOPBACK, scheduler_kwargs={"dashboard": False}, **ports
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


class Crash(WorkerPlugin):
    """Ends, once and without notice, the first worker to start a task after finishing another."""

    name = "crash"

    def __init__(self, marker):
        self.marker, self.finished = marker, False

    def transition(self, key, start, finish, **details):
        self.finished |= (start, finish) == ("executing", "memory")
        if finish == "executing" and self.finished:
            try:
                self.marker.touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)


def monte_carlo(n_jobs):
    def draw(rng):
        x = rng.normal(size=(60, 1))
        return nprlit.KernelRegression(bandwidth="rule").fit(x, x[:, 0] + rng.normal(size=60)).cv_score_

    return nprlit.run_replications(draw, 400, random_state=0, n_jobs=n_jobs)


def bootstrap(n_jobs):
    stocks = nprlit.datasets.us_stocks()[:200]
    test = partial(nprlit.kernel_test, n_draws=499, random_state=0, n_jobs=n_jobs)
    return test(stocks["excess_return"], stocks["dp"]).pvalue


def backtest(n_jobs):
    stocks = nprlit.datasets.us_stocks()[:300]
    model = nprlit.LocalAverage(lower=0, n_bags=5, random_state=0, grid=[0.5, 1, 2])
    return nprlit.backtest(model, stocks["excess_return"], stocks["dp"], n_jobs=n_jobs).forecasts.to_numpy()


def large_items(n_jobs):
    return parallel_map(np.linalg.norm, list(np.random.default_rng(0).normal(size=(40, 5000))), n_jobs)


def nested(n_jobs):
    def draw(rng):
        return nprlit.run_replications(np.random.Generator.normal, 8, rng, n_jobs).sum()

    return nprlit.run_replications(draw, 300, random_state=0, n_jobs=n_jobs)


@pytest.fixture(params=["whole cluster", "a worker is lost"])
def cluster_at_work(request, client, tmp_path):
    """Checks afterwards that the workers had tasks, and that one did die if it was meant to."""
    client.wait_for_workers(2, timeout=60)
    before = len(client.get_task_stream())
    if lose := request.param == "a worker is lost":
        client.register_plugin(Crash(tmp_path / "crashed"))
    yield
    if lose:
        client.wait_for_workers(2, timeout=60)
        client.unregister_worker_plugin("crash")
    assert (tmp_path / "crashed").exists() == lose and len(client.get_task_stream()) > before


@pytest.mark.parametrize("work", [monte_carlo, bootstrap, backtest, large_items, nested])
def test_results_equal_a_serial_run(cluster_at_work, work):
    with parallel_config(backend="dask"):
        spread = work(None)
    assert np.array_equal(spread, work(1))


def test_the_command_equals_a_serial_run(cluster_at_work, client, tmp_path, monkeypatch):
    @exhibit("juhl", "Illustration", "Two parallel loops", data="simulated")
    def illustration(run):
        digits = [float(work(run.n_jobs).sum()).hex() for work in (monte_carlo, backtest)]
        return Finding(note=" ".join(digits))

    shortened = replace(juhl.STUDY, exhibits=(illustration,))
    monkeypatch.setattr("nprlit.reports.replication.studies", lambda: {"juhl": shortened})
    for name, options in {"serial": ["--jobs", "1"], "spread": ["--scheduler", client.scheduler.address]}.items():
        assert main(["replicate", "juhl", "--out", str(tmp_path / name), *options]) == 0
    assert "0x1." in (tmp_path / "serial/index.html").read_text("utf-8")
    for name in ("ledger.csv", "index.html"):
        assert (tmp_path / "spread" / name).read_bytes() == (tmp_path / "serial" / name).read_bytes()


def test_tasks_on_one_worker_do_not_catch_each_others_warnings(client):
    def own_warnings(number):
        with warnings.catch_warnings(record=True, action="always") as caught:
            time.sleep(0.02)
            warnings.warn(str(number), stacklevel=1)
            time.sleep(0.02)
        return [str(warning.message) for warning in caught]

    with parallel_config(backend="dask"):
        assert parallel_map(own_warnings, range(16)) == [[str(number)] for number in range(16)]


def test_an_error_on_a_worker_reaches_the_caller(client):
    with parallel_config(backend="dask"), pytest.raises(ValueError, match="degree must be"):
        parallel_map(lambda degree: nprlit.KernelRegression(degree).fit([[0], [1], [2]], [0, 1, 4]), [2, 3])
