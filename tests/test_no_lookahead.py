"""Changing anything after an origin leaves that origin's forecast unchanged, for every model."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import nprlit

pytestmark = pytest.mark.filterwarnings("ignore::nprlit.core.errors.NprlitWarning")  # tiny windows are often thin

MODELS = [
    nprlit.KernelRegression(),
    nprlit.KernelRegression(0, "quartic", "rule"),
    nprlit.LocalAverage(lower=0, n_bags=10, random_state=0),
    nprlit.SingleIndexRegression(lower=0, n_bags=10, random_state=0),
    nprlit.RestrictedLinear(signs=[1, -1], lower=None),
    nprlit.MultiStepKernel(),
    nprlit.MultiStepKernel("power", scale=False, augment=True, validation="leave-one-out"),
    nprlit.MultiStepAdditive(),
    nprlit.MultiStepAdditive((2, 1, 1), scale=False, augment=True),
    nprlit.MultiStepLinear(augment=True),
    nprlit.GuidedRegression("a", "b"),
    nprlit.GeneratedRegression("a", "b"),
    make_pipeline(StandardScaler(), nprlit.LocalAverage(grid=[0.5, 1, 2])),
    GridSearchCV(Ridge(), {"alpha": [0.1, 100]}, cv=TimeSeriesSplit(2)),
]


def test_every_forecasting_model_is_listed():
    public = [getattr(nprlit, name) for name in nprlit.__all__]
    ours = {kind for kind in public if hasattr(kind, "refit_predict") or hasattr(kind, "refit_forecast")}
    assert ours <= {type(model) for model in MODELS}


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@settings(max_examples=4)
@given(
    seed=st.integers(0, 1000),
    horizon=st.integers(1, 3),
    origin=st.integers(53, 57),
    window=st.sampled_from([None, 45]),
    retune_every=st.sampled_from([2, 3]),
    compound=st.booleans(),
)
def test_the_future_does_not_change_a_forecast(model, seed, horizon, origin, window, retune_every, compound):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(0.02, 0.05, (60, 4)), columns=["return", "a", "b", "bond"])
    altered = data.copy()
    altered.iloc[origin + 1 :] = rng.uniform(1, 5, altered.iloc[origin + 1 :].shape)

    def made(frame):
        extra = {"generated": frame["bond"]} if type(model).__name__ == "GeneratedRegression" else None
        options = {"compound": compound, "retune_every": retune_every, "fit_series": extra}
        record = nprlit.backtest(model, frame["return"], frame[["a", "b"]], horizon, 53, window, **options)
        return pd.concat([record.forecasts, record.pending])[["forecast", "benchmark"]]

    before, after = made(data), made(altered)
    assert before.loc[:origin].equals(after.loc[:origin])
    assert not before.equals(after)
