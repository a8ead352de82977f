"""The bootstrap tables and the two-stage tables of Scholz (2011), on simulated data of the thesis's size."""

from itertools import combinations, product

import numpy as np
from harness import Case, Peer
from scipy.signal import lfilter
from sklearn.linear_model import LinearRegression

from nprlit import GeneratedRegression, GuidedRegression, validate_regressor, validated_r2_test
from nprlit.core.replications import parallel_map
from nprlit.papers.scholz_smoothers import thesis_smoother


def persistent(rows, columns):
    rng = np.random.default_rng(0)
    return rng.normal(0.04, 0.18, rows), lfilter([1], [1, -0.8], rng.normal(size=(rows, columns)), axis=0)


def subsets(columns, largest):
    return [list(chosen) for size in range(1, largest + 1) for chosen in combinations(range(columns), size)]


def bootstrap_tables(returns, X):
    return [validated_r2_test(returns, X[:, s], thesis_smoother(), n_draws=1000, random_state=0) for s in subsets(7, 2)]


def refit_each_draw(returns, X):
    """One draw of each of the 28 models, with a search of its own."""
    return [thesis_smoother().fit(X[:-1, s], returns[1:]).validated_r2_ for s in subsets(7, 2)]


def crossed_tables(X, y, b, validation):
    grid = np.geomspace(1.5, 10, 30)

    def score(columns):
        model = GeneratedRegression(*columns, validation, first_grid=grid, second_grid=grid)
        return model.fit(X, y, generated=b).validated_r2_

    return parallel_map(score, list(product(subsets(5, 3), repeat=2)), n_jobs=2, prefer="threads")


def cases() -> list[Case]:
    returns, X = persistent(138, 7)
    y, W = persistent(74, 5)
    b = W[:, 0] + 5 * y
    monthly, x = persistent(1200, 1)
    one_pair = GeneratedRegression([0, 1], [0, 1], first_grid=[4], second_grid=[4])
    return [
        Case(
            "Scholz's Tables 4.2, 4.4 and 4.11: 28 bootstraps of 1,000 draws, 81 bandwidths",
            lambda: bootstrap_tables(returns, X),
            20.0,
            (Peer("a bandwidth search in each draw", lambda: refit_each_draw(returns, X), share=1 / 1000),),
        ),
        Case(
            "Scholz's Tables 3.6-3.8: 625 nested two-stage models, 30 by 30 bandwidths, two threads",
            lambda: crossed_tables(W, y, b, "nested"),
            180.0,
            (
                Peer(
                    "refitting both stages without each row",
                    lambda: validate_regressor(one_pair, W, y, generated=b),
                    share=1 / (625 * 900),
                ),
            ),
        ),
        Case(
            "GuidedRegression, tuned, n = 1,200",
            lambda: GuidedRegression().fit(x, monthly),
            0.05,
            (
                Peer(
                    "refitting the prior for each row",
                    lambda: GuidedRegression(prior=LinearRegression()).fit(x, monthly),
                ),
            ),
        ),
    ]
