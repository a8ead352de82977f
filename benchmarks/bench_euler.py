"""The tuned Euler spline at the paper's size and on a million dates."""

import numpy as np
from harness import Case, Peer
from scipy.interpolate import BSpline

from nprlit.models.burnside import GaussianGrowth
from nprlit.models.euler_spline import EulerSpline


def direct_gcv(x, y):
    """The same search with dense matrices and one linear solve for each penalty."""
    knots = x.min() + np.ptp(x) / 35 * np.arange(-1, 37)
    bumps = BSpline.design_matrix(x, knots, 1, extrapolate=True).toarray()
    phi, psi = bumps[:-1], bumps[:-1] - y[:, None] * bumps[1:]
    psi_hat = phi @ np.linalg.lstsq(phi, psi, rcond=1e-5)[0]
    sigma, differences = psi_hat.T @ psi_hat, np.diff(np.eye(36), axis=0)
    scores = []
    for weight in np.logspace(-3, 4, 71):
        inverse = np.linalg.inv(sigma + weight * differences.T @ differences)
        errors = y - psi @ (inverse @ (psi_hat.T @ y))
        scores.append(errors @ errors / (len(y) - np.sum(inverse * sigma)) ** 2)
    return np.argmin(scores)


def cases() -> list[Case]:
    law = GaussianGrowth()
    x, long = law.simulate(500, 0), law.simulate(1_000_000, 0)
    y, long_y = law.discount(x[1:]), law.discount(long[1:])
    direct = Peer("direct GCV in NumPy", lambda: direct_gcv(x, y))
    return [
        Case("EulerSpline, default tuning, T = 500, K = 35", lambda: EulerSpline().fit(x, y), 0.005),
        Case(
            "EulerSpline, the paper's GCV, T = 500, K = 35",
            lambda: EulerSpline(penalty="gcv").fit(x, y),
            0.005,
            (direct,),
        ),
        Case("EulerSpline, default tuning, T = 1,000,000", lambda: EulerSpline().fit(long, long_y), 2.0),
    ]
