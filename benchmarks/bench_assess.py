"""`assess` with its defaults, on simulated days."""

import harness
import numpy as np
import pandas as pd
from harness import Case
from scipy.signal import lfilter

from nprlit import assess


def days(n=6300):
    """Returns and three persistent predictors, the first of which falls when returns rise, as a yield does."""
    shocks = np.random.default_rng(0).normal(size=(n, 4))
    shocks[:, 1] = 0.4 * shocks[:, 1] - 0.9 * shocks[:, 0]
    dates = pd.bdate_range("2000-01-03", periods=n)
    predictors = pd.DataFrame(lfilter([1], [1, -0.99], shocks[:, 1:], axis=0), dates, ["a", "b", "c"])
    return pd.Series(0.0003 + 0.01 * shocks[:, 0], dates, name="return"), predictors


def cases() -> list[Case]:
    jobs = 1 if harness.clock is harness.cpu_time else -1  # the workers' processor time cannot be seen
    return [Case("assess, 3 predictors, 25 years of days", lambda: assess(*days(), n_jobs=jobs), seconds=60)]
