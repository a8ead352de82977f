"""The multi-step models on simulated data of the size of Cheng, Gao and Linton's: 585 months, three predictors."""

import numpy as np
from harness import Case, Peer
from scipy.signal import lfilter
from statsmodels.api import OLS
from statsmodels.nonparametric.kernel_regression import KernelReg

from nprlit import MultiStepAdditive, MultiStepKernel, backtest, score_steps
from nprlit.papers.cheng_gao_linton_forecasts import paper_models


def table_2(y: np.ndarray, X: np.ndarray) -> list[object]:
    records = [backtest(m, y, X, 36, 241, retune_every=585, benchmark="returns") for m in paper_models().values()]
    return [score_steps(record) for record in records]


def one_origin_in_statsmodels(y: np.ndarray, X: np.ndarray, n: int = 395) -> None:
    """The three models' 36 augmented steps from the middle origin."""
    Z = np.column_stack([np.arange(1, n + 1) / n, X[:n]])
    series = [np.cos(np.pi * s * z) for z, k in zip(Z.T, (3, 3, 1, 1), strict=True) for s in range(1, k + 1)]
    for B in np.column_stack([np.ones(n), X[:n]]), np.column_stack([np.ones(n), *series]):
        known = y[:n]
        for j in range(1, 37):
            known = np.r_[known, OLS(known[j:], B[:-1]).fit().predict(B[-1:])]
    known = y[:n]
    for j in range(1, 37):
        known = np.r_[known, KernelReg(known[j:], Z[:-1], "cccc", "lc", bw=[0.5] * 4).fit(Z[-1:])[0]]


def cases() -> list[Case]:
    rng = np.random.default_rng(0)
    y, X = rng.normal(0.005, 0.045, 1000), 0.5 + lfilter([0.02], [1, -0.98], rng.normal(size=(1000, 3)), axis=0)
    peer = Peer("statsmodels, a fit for each step", lambda: one_origin_in_statsmodels(y, X), share=1 / 308)
    made = [Case("Multi-step Table 2: 308 origins, 36 steps", lambda: table_2(y[:585], X[:585]), 5, (peer,))]
    for model in MultiStepKernel(), MultiStepAdditive():
        name, x = type(model).__name__, X[:, :1]
        model.fit(y, x)
        made += [
            Case(f"{name}, tuning 12 steps on 1,000 rows", lambda m=model, x=x: m.fit(y, x).forecast(12)),
            Case(f"{name}, refitting 12 steps", lambda m=model, x=x: m.refit_forecast(y, x, 12), seconds=0.0003),
            Case(f"{name}, tuning and 36 intervals", lambda m=model, x=x: m.fit(y, x).interval(36, cumulative=True)),
        ]
    return made
