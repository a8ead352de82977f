"""Today's code beside release 0.1.0, in turns, each in a process of its own. Medians of five, after the imports."""

import io
import os
import subprocess
import sys
import tarfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from harness import duration, verdict

from nprlit import datasets

ROOT = Path(__file__).parents[1]
RELEASE = "2d7001f9999e2a1cffb4da6c0bee49f2f04a8732"
SCRIPT = """
import time
import numpy as np
import nprlit as npr
from nprlit import *
rng = np.random.default_rng(0)
X = rng.uniform(-2, 2, size=(20_000, 3))
r = np.r_[0, np.sin(2 * X[:-1, 0])] + rng.normal(size=len(X))
{setup}
for _ in range(2):
    start = time.perf_counter()
    {work}
    print(time.perf_counter() - start)
"""
MONTHS = "data = npr.datasets.goyal_welch(); r, X = data['excess_return'], data[list(npr.datasets.PREDICTORS)]"
GENERATED = "npr.GeneratedRegression({0}).fit(X[:{1}, :2], r[1 : {1} + 1], X[:{1}, 0] + r[:{1}])"
SHARED = "validation='leave-one-out', kernel='gaussian', tuning='separate'"
WORK = [  # a name, what is timed, its setup, and how many times faster we mean to be
    ("assess, 14 predictors, a century of months", "npr.assess(r, X)", MONTHS, 3),
    ("MultiStepKernel, 20,000 rows", "npr.MultiStepKernel().fit(r, X[:, 0]).forecast(1)", "", None),
    ("search_predictors, 3 predictors, 8,000 rows", "npr.search_predictors(r[:8000], X[:8000], folds=3)", "", None),
    ("kernel_test, 20,000 rows", "npr.kernel_test(r, X[:, 0])", "", None),
    ("GeneratedRegression, 1,500 rows", GENERATED.format("", 1500), "", None),
    ("GeneratedRegression, Gaussian, not nested, 8,000 rows", GENERATED.format(SHARED, 8000), "", None),
]


def two_calls(folder, work, setup):
    """The seconds of a first call, which starts any workers and loads the compiled code, and of a second."""
    command = [sys.executable, "-c", SCRIPT.format(work=work, setup=setup)]
    environment = os.environ | {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return [float(line) for line in done.stdout.split()]


def row(name, rounds, call, target):
    """`rounds` holds, for each turn, the release's two calls and ours."""
    then, now = (median(turn[side][call] for turn in rounds) for side in (0, 1))
    ratio = median(before[call] / after[call] for before, after in rounds)
    return [
        name,
        duration(now),
        duration(then),
        f"{ratio:.2g}x",
        verdict(f"{target}x", ratio >= target) if target else "",
    ]


def table(wanted: Callable[[str], bool]) -> tuple[list[str], list[list[str]]]:
    header, rows = ["work", "ours", "release 0.1.0", "we are faster by", "target"], []
    archive = subprocess.run(["git", "archive", RELEASE, "nprlit"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return header, [["Not measured: this needs a clone with its history.", "", "", "", ""]]
    with TemporaryDirectory() as released, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(released, filter="data")
        for name, work, setup, target in WORK:
            if wanted(name):
                if setup == MONTHS:
                    datasets.goyal_welch()  # so that a missing file is reported here
                turns = [[two_calls(folder, work, setup) for folder in (released, ROOT)] for _ in range(6)]
                rounds = turns[1:]  # the first turn compiles
                rows.append(row(name, rounds, 1, target))
                rows += [row("the same, with its workers to start", rounds, 0, target)] if target else []
    return header, rows
