"""First impressions, each in a new Python process, from its start to its end."""

import os
import subprocess
import sys
from functools import partial
from tempfile import TemporaryDirectory

from harness import Case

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


def cases() -> list[Case]:
    return [
        Case("`import nprlit`", partial(python, "import nprlit"), 1),
        Case("Imports and a first fit, compiling", fit_with_an_empty_cache, 10),
        Case("Imports and a first fit, from the cache", partial(python, FIT), 2),
        Case("Importing scikit-learn, pandas and numba alone", partial(python, "import sklearn.base, pandas, numba")),
    ]
