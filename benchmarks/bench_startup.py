"""First impressions, each in a new Python process, from its start to its end. Medians of seven."""

import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from statistics import median
from tempfile import TemporaryDirectory

from harness import duration, once, verdict

FIT = """
import numpy as np
from nprlit import KernelRegression
X = np.linspace(0, 3, 500)[:, None]
KernelRegression().fit(X, np.sin(2 * X[:, 0]) + np.random.default_rng(0).normal(size=500))
"""


def python(code, **environment):
    bytecode = {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has it
    subprocess.run([sys.executable, "-c", code], env=os.environ | bytecode | environment, check=True)


def fit_with_an_empty_cache():
    with TemporaryDirectory() as cache:
        python(FIT, NUMBA_CACHE_DIR=cache)


def table(wanted: Callable[[str], bool]) -> tuple[list[str], list[list[str]]]:
    work = [
        ("`import nprlit`", partial(python, "import nprlit"), 1, False),
        ("A first fit, compiling", fit_with_an_empty_cache, 3, True),
        ("A first fit, from the cache", partial(python, FIT), 0.3, True),
    ]
    rows, imports = [], partial(python, "import sklearn.base, pandas, numba")
    for name, run, target, beyond_imports in work:
        if wanted(name):
            run()
            rounds = [(once(run)[0], once(imports)[0] if beyond_imports else 0) for _ in range(7)]
            seconds, own = median(whole for whole, _ in rounds), median(whole - part for whole, part in rounds)
            rows.append([name, duration(seconds), duration(own), verdict(duration(target), own < target)])
    return ["work", "in all", "beyond importing scikit-learn, pandas and numba", "target"], rows
