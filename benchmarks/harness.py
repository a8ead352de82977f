"""What a benchmark file declares, and how work is measured. Each `bench_*.py` here defines `cases() -> list[Case]`.

A file whose results have other columns defines `table(wanted) -> (header, rows)` instead.
"""

import os
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median
from typing import Any


@dataclass(frozen=True)
class Peer:
    """Another way to do the same work, timed in the same run."""

    name: str
    run: Callable[[], object]
    target: float | None = None  # how many times faster we mean to be
    share: float = 1.0  # the part of the work that `run` does, when all of it would take too long
    module: str | None = None  # what `run` imports, if it may not be installed
    installed: Callable[[], bool] = lambda: True  # any other test of that
    times_itself: bool = False  # `run` returns its seconds and its result, which leaves out a program's start


@dataclass(frozen=True)
class Case:
    """A piece of work, timed once compiled."""

    name: str
    run: Callable[[], object]
    seconds: float | None = None  # the time we mean to stay under
    peers: tuple[Peer, ...] = ()
    megabytes: float | None = None  # the peak allocation we mean to stay under
    scores: Callable[[Any], Any] | None = None  # from what our run or a peer's returns, to scores; lower is better
    repeats: int = 1  # how many samples each run works through; times are reported for one


def cpu_time() -> float:
    """The processor seconds of this process, and of the processes that it has started and waited for."""
    used = os.times()
    return time.process_time() + used.children_user + used.children_system


clock: Callable[[], float] = time.perf_counter


def once(run: Callable[[], object]) -> tuple[float, object]:
    """The seconds on the `clock` for one call, and what it returned."""
    start = clock()
    result = run()
    return clock() - start, result


def timed(run: Callable[[], object], slow: float = 15.0) -> tuple[float, object]:
    """The median time over a second's worth of calls after the first. A first call over `slow` seconds stands alone."""
    first, result = once(run)
    times: list[float] = []
    while first <= slow and sum(times) < 1:
        times.append(once(run)[0])
    return median(times or [first]), result


def peak_megabytes(run: Callable[[], object]) -> float:
    """The most memory that one call holds at a time in this process, in Python, NumPy and compiled code."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def duration(seconds: float) -> str:
    """A time to about three digits, in a unit that suits it."""
    if seconds < 0.9995:
        return f"{1000 * seconds:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 999.5 else f"{seconds / 60:,.0f} min"


def verdict(target: str, met: bool) -> str:
    """A target, and whether it held."""
    return f"{target}: {'met' if met else '**missed**'}"


def markdown(header: list[str], rows: list[list[str]]) -> str:
    """A table, without the columns that are blank throughout."""
    used = [k for k in range(len(header)) if any(row[k] for row in rows)]
    return "\n".join("| " + " | ".join(row[k] for k in used) + " |" for row in [header, ["---"] * len(header), *rows])
