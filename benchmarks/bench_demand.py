"""The demand system on a sample of the Canadian one's size: 4,848 households, nine goods, 48 price vectors."""

import numpy as np
from harness import Case, Peer
from scipy.optimize import least_squares

from nprlit.inference.demand_bootstrap import demand_bootstrap
from nprlit.models.demand import DemandSystem
from nprlit.models.demand_local import Layout, LocalProblem
from nprlit.models.indirect_utility import IndirectUtility


def local_step(model: DemandSystem, shares: np.ndarray) -> Case:
    """Problem (2.9) on the whole grid, against a general minimiser at its middle point."""
    layout, A, w = model.solver_.layout, model.price_effects_.to_numpy(), shares[:, :8]
    p, h, delta = layout.p, layout.bandwidth, (layout.x - np.median(layout.grid))[:, None]
    root_weight, offset = np.exp(-((delta / h) ** 2) / 4), p @ A

    def residuals(theta: np.ndarray) -> np.ndarray:
        return (root_weight * (w - (theta[:8] + delta * theta[8:] + offset) / (1 - p @ theta[8:])[:, None])).ravel()

    plain = Peer("scipy least_squares", lambda: least_squares(residuals, np.zeros(16)), share=1 / layout.grid.size)
    return Case(
        "Demand system, local step", lambda: LocalProblem(Layout.build(p, layout.x, h), w).fixed(A), peers=(plain,)
    )


def cases() -> list[Case]:
    rng, grid = np.random.default_rng(0), np.linspace(-3, 3, 61)
    truth = IndirectUtility(grid, 0.1 + 0.02 * np.sin(2 * grid[:, None] + np.arange(8)), 0.03 * np.eye(8))
    log_prices = np.repeat(rng.normal(0, 0.1, (48, 9)), 101, axis=0)
    log_expenditure = rng.normal(0, 0.45, len(log_prices))
    shares = rng.gamma(30 * truth.shares(log_prices, log_expenditure))
    data = shares / shares.sum(axis=1, keepdims=True), log_prices, log_expenditure
    model = DemandSystem(0.17).fit(*data)
    return [
        local_step(model, data[0]),
        Case("Demand system, given bandwidth", lambda: DemandSystem(0.17).fit(*data), seconds=0.2),
        Case("Demand system, cross-validated bandwidth", lambda: DemandSystem().fit(*data)),
        Case("Demand system, varying coefficients", lambda: DemandSystem(0.17, varying=True).fit(*data)),
        Case(
            "Demand system, 500 bootstrap refits on two cores",
            lambda: demand_bootstrap(model, 500, "chi2", random_state=0, n_jobs=2),
            seconds=10,
        ),
    ]
