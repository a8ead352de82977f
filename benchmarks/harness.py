"""What a benchmark file declares. Each `bench_*.py` here defines `cases() -> list[Case]`."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Peer:
    """Another way to do the same work, timed in the same run."""

    name: str
    run: Callable[[], object]
    target: float | None = None  # how many times faster we mean to be
    share: float = 1.0  # the part of the work that `run` does, when all of it would take too long


@dataclass(frozen=True)
class Case:
    """A piece of work, timed once compiled."""

    name: str
    run: Callable[[], object]
    seconds: float | None = None  # the time we mean to stay under
    peers: tuple[Peer, ...] = ()
