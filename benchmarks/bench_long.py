"""How a cross-validated local linear fit on two columns grows with the rows."""

from collections.abc import Callable
from functools import partial

import numpy as np
from bench_peers import sample
from harness import duration, once, peak_megabytes, timed, verdict

from nprlit import KernelRegression


def fit(X, y):
    return KernelRegression().fit(X, y)


def plain_leave_out(X, y, h, i):
    u = np.delete(X - X[i], i, axis=0) / h
    squares = (u**2).sum(axis=1)
    root = np.exp((squares.min() - squares) / 4)
    return np.linalg.lstsq(np.c_[root, u * root[:, None]], np.delete(y, i) * root)[0][0]


def growth():
    short, long = (timed(partial(fit, *sample(n, 2, 0)))[0] for n in (1500, 15_000))
    return [[f"{duration(short)} to {duration(long)}, {long / short:.1f}x", verdict("25x", long <= 25 * short)]]


def longest():
    """The fits are compared at 200 rows taken as they come, and at the 100 furthest from the centre."""
    X, y = sample(100_000, 2, 0)
    fit(X[:2000], y[:2000])  # compiles
    seconds, model = once(partial(fit, X, y))
    peak = peak_megabytes(partial(fit, X, y))
    rows = np.r_[:200, np.argsort(np.hypot(*X.T))[-100:]]
    error = max(abs(model.cv_predictions_[i] - plain_leave_out(X, y, model.bandwidth_, i)) for i in rows)
    return [
        [duration(seconds), verdict("60 s", seconds < 60)],
        [f"{peak:.0f} MB", verdict("1 GB", peak < 1000)],
        [f"within {error:.0e} of plain least squares", verdict("1e-09", error < 1e-9)],
    ]


def table(wanted: Callable[[str], bool]) -> tuple[list[str], list[list[str]]]:
    rows = []
    for name, measure in (("from 1,500 to 15,000 rows", growth), ("100,000 rows", longest)):
        if wanted(name):
            rows += [["" if k else name, *row] for k, row in enumerate(measure())]
    return ["work", "ours", "target"], rows
