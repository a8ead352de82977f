"""Local linear regression with a cross-validated bandwidth, beside other libraries on the same data."""

import contextlib
import io
import shutil
import subprocess
import warnings
from functools import partial
from importlib.util import find_spec

import harness
import numpy as np
from harness import Case, Peer
from statsmodels.nonparametric.kernel_regression import KernelReg

from nprlit import Backtest, KernelRegression, backtest
from nprlit.core.kernels import EQUIVALENT_WIDTH
from nprlit.datasets import us_stocks


def sample(n, d, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    return X, np.sin(2 * X[:, 0]) + (X[:, 1:] ** 2).sum(axis=1) / 2 + 0.5 * rng.normal(size=n)


def plain_score(X, y, h):
    """Leave-one-out error of the Gaussian local line: one weighted least-squares fit for each row."""
    errors = []
    for i in range(len(y)):
        u, others = np.delete(X - X[i], i, axis=0), np.delete(y, i)
        squares = ((u / h) ** 2).sum(axis=1)
        root = np.exp((squares.min() - squares) / 4)
        errors.append(y[i] - np.linalg.lstsq(np.c_[root, u * root[:, None]], others * root)[0][0])
    return np.mean(np.square(errors))


def plain_compact_score(x, y, h):
    """The same for the Epanechnikov kernel, from the weight of every pair within reach, 50 points at a time."""
    x, y, errors = np.sort(x), y[np.argsort(x)], []
    for rows in np.array_split(np.arange(len(x)), len(x) // 50):
        low, high = np.searchsorted(x, [x[rows[0]] - h, x[rows[-1]] + h])
        z, near = (x[low:high] - x[rows[0]]) / h, y[low:high]
        weights = np.maximum(1 - (z - z[rows - low, None]) ** 2, 0)
        weights[np.arange(len(rows)), rows - low] = 0
        s0, s1, s2, t0, t1 = (weights @ np.c_[z**0, z, z**2, near, z * near]).T
        errors.append(y[rows] - (s2 * t0 - s1 * t1 + z[rows - low] * (s0 * t1 - s1 * t0)) / (s0 * s2 - s1**2))
    return np.mean(np.concatenate(errors) ** 2)


def ours(X, y):
    return KernelRegression().fit(X, y).bandwidth_


def statsmodels(X, y):
    with warnings.catch_warnings(action="ignore"):
        return np.abs(KernelReg(y, X, "c" * X.shape[1], "ll", bw="cv_ls").bw)


def kernelsmooth(X, y):
    from kernelsmooth import LocalLinearRegression

    return LocalLinearRegression("lscv", diag_cov=True).fit(X, y).bandwidth * X.std(axis=0, ddof=1)


def fastlpr(x, y, multiples):
    """The Gaussian bandwidth with the lowest generalised cross-validation score, as an Epanechnikov half-width."""
    with contextlib.redirect_stdout(io.StringIO()):
        from fastlpr import cv_fastlpr

        found = cv_fastlpr(x[:, None], y, multiples[:, None], {"order": 1, "dstd": 0})
    return np.ravel(found.gcv["hmin"])[0] * x.std(ddof=1) * EQUIVALENT_WIDTH["epanechnikov"]


NP_SEARCH = """
options(np.messages = FALSE)
suppressMessages(library(np))
d <- read.csv(file("stdin"), header = FALSE)
used <- system.time(found <- npregbw(xdat = d[-1], ydat = d[[1]], regtype = "ll", bwmethod = "cv.ls"))
cat(sprintf("%.17g", c(used[["elapsed"]], used[["user.self"]] + used[["sys.self"]], found$bw)))
"""


def has_np():
    command = ["Rscript", "-e", "library(np)"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


def np_in_r(samples):
    """The seconds that R's np takes to choose the bandwidths, without R's own start, and the bandwidths."""
    seconds, bandwidths = 0.0, []
    for X, y in samples:
        table = "".join(",".join(map(repr, row)) + "\n" for row in np.c_[y, X].tolist())
        done = subprocess.run(["Rscript", "-e", NP_SEARCH], input=table, capture_output=True, text=True, check=True)
        elapsed, processor, *found = map(float, done.stdout.split())
        seconds += processor if harness.clock is harness.cpu_time else elapsed
        bandwidths.append(np.array(found))
    return seconds, bandwidths


def each(choose, samples):
    return [choose(X, y) for X, y in samples]


def plain_scores(samples, bandwidths):
    return [plain_score(X, y, h) for (X, y), h in zip(samples, bandwidths, strict=True)]


def search_case(name, n, d, repeats, targets):
    """`targets` are for statsmodels, kernelsmooth and np."""
    samples = [sample(n, d, seed) for seed in range(repeats)]
    peers = tuple(
        Peer(choose.__name__, partial(each, choose, samples), target, module=choose.__name__)
        for choose, target in zip((statsmodels, kernelsmooth), targets[:2], strict=True)
    )
    peers += (Peer("np (R)", partial(np_in_r, samples), targets[2], installed=has_np, times_itself=True),)
    scores = partial(plain_scores, samples)
    return Case(f"{name} ({repeats} samples)", partial(each, ours, samples), None, peers, None, scores, repeats)


def long_case():
    """Uniform x, so that no window is empty and all 30 candidates are scored in full."""
    rng, multiples = np.random.default_rng(0), np.geomspace(0.01, 1, 30)
    x = rng.uniform(-2, 2, 100_000)
    y = np.sin(2 * x) + 0.5 * rng.normal(size=len(x))
    model = KernelRegression(kernel="epanechnikov", grid=multiples * EQUIVALENT_WIDTH["epanechnikov"])
    if find_spec("fastlpr"):
        fastlpr(x[:2000], y[:2000], multiples)  # it compiles too
    return Case(
        "n = 100,000, one column, 30 bandwidths, Epanechnikov, exact",
        lambda: model.fit(x[:, None], y).bandwidth_[0],
        peers=(Peer("fastlpr (Gaussian, approximate)", partial(fastlpr, x, y, multiples), 10, module="fastlpr"),),
        megabytes=500,
        scores=partial(plain_compact_score, x, y),
    )


def backtest_case():
    """The peer runs at three evenly spaced origins, and the scores are compared there."""
    stocks = us_stocks()
    r, x = stocks["excess_return"].to_numpy(), stocks[["dp"]].to_numpy()
    first = len(r) - 600
    origins = range(first + 100, len(r), 200)
    samples = [(x[:t], r[1 : t + 1]) for t in origins]

    def scores(result):
        if not isinstance(result, Backtest):
            return plain_scores(samples, result)
        models = [KernelRegression().fit(X, y) for X, y in samples]
        made = [model.predict(x[[t]])[0] for model, t in zip(models, origins, strict=True)]
        np.testing.assert_allclose(result.forecasts["forecast"].iloc[100::200], made, rtol=1e-9)
        return plain_scores(samples, [model.bandwidth_ for model in models])

    return Case(
        "600 expanding-window forecasts of US returns, retuned at each origin",
        lambda: backtest(KernelRegression(), r, x, start=first),
        peers=(Peer("a statsmodels loop", partial(each, statsmodels, samples), 300, len(origins) / 600),),
        scores=scores,
    )


def cases() -> list[Case]:
    return [
        search_case("n = 1,000, one column", 1000, 1, 2, (100, 10, None)),
        search_case("n = 1,000, two columns, a bandwidth for each", 1000, 2, 2, (200, 15, 100)),
        search_case("n = 1,000, three columns, a bandwidth for each", 1000, 3, 2, (100, None, None)),
        search_case("n = 140, one column", 140, 1, 10, (100, 5, None)),
        long_case(),
        backtest_case(),
    ]
