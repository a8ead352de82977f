import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nprlit.models.burnside import GaussianGrowth, GaussianHabit, solve_burnside
from nprlit.models.discretisation import solve_discretisation, solve_on_grid
from nprlit.models.economies import CampbellCochrane, MehraPrescott, return_moments
from nprlit.models.euler_spline import EulerSpline
from nprlit.models.pea import solve_improved_pea, solve_pea
from nprlit.models.perturbation import solve_perturbation
from nprlit.models.projection import solve_projection

POINTS = [-0.05, 0.0179, 0.1]
SOLVERS = [
    solve_burnside,
    lambda law: solve_perturbation(law, 30),
    lambda law: solve_projection(law, 10),
    solve_discretisation,
    lambda law: solve_on_grid(law, np.linspace(*law.span(8), 400)),
    lambda law: solve_improved_pea(law, law.simulate(100, 0), 4),
]
HABIT = CampbellCochrane(0.0189, 0.015, beta=0.896, persistence=0.87)


@pytest.mark.parametrize(
    ("persistence", "values"),
    [(-0.139, [14.38329236, 14.56461422, 14.78691533]), (0.8, [41.80695270, 28.97392417, 18.76909396])],
)
def test_burnside_at_the_papers_designs(persistence, values):
    assert_allclose(solve_burnside(GaussianGrowth(persistence=persistence)).predict(POINTS), values, rtol=1e-9)


@given(st.floats(-0.7, 0.6), st.floats(0.5, 3), st.floats(0.8, 0.95))
def test_every_solver_finds_the_closed_form(persistence, gamma, beta):
    law = GaussianGrowth(persistence=persistence, economy=MehraPrescott(beta, gamma))
    exact = solve_burnside(law)
    assert_allclose(exact.euler_errors(law, POINTS), 0, atol=1e-11)
    for solve in SOLVERS[1:]:
        assert_allclose(solve(law).predict(POINTS), exact.predict(POINTS), rtol=2e-4)


@pytest.mark.parametrize("solve", SOLVERS)
def test_a_divergent_economy_is_refused(solve):
    with pytest.raises(ValueError, match="no finite price"):
        solve(GaussianGrowth(persistence=0.85))


def test_pea_is_the_unpenalised_estimator_on_polynomials():
    law = GaussianGrowth(persistence=0.3)
    x = law.simulate(300, 0)
    spline = EulerSpline(1, 2, penalty=0).fit(x, law.discount(x[1:]))
    for damping in (None, 0.5):
        assert_allclose(solve_pea(x, law.discount(x[1:]), 2, damping).predict(x), spline.fitted_, rtol=1e-5)


def test_habit_discounts_average_to_the_laws_state_prices():
    law = GaussianHabit(HABIT, dividend_mean=0.02, dividend_sd=0.1, correlation=0.3)
    z = np.random.default_rng(0).normal(size=(2, 400_000))
    growth, dividends = 0.0189 + 0.015 * z[0], 0.02 + 0.1 * (0.3 * z[0] + np.sqrt(0.91) * z[1])
    start = HABIT.steady_state
    sdf = 0.896 * np.exp(-2 * (HABIT.step(np.array(start), growth) - start + growth))
    assert_allclose(HABIT.sdf([0, growth[0]]), sdf[0])
    assert_allclose(law.transition(np.array([start]))[1].sum(), np.mean(sdf * np.exp(dividends)), rtol=3e-3)
    assert_allclose(1 / (1 + law.risk_free([start])), sdf.mean(), rtol=3e-3)


def test_returns_at_the_true_price_satisfy_the_euler_equation():
    law = GaussianGrowth(persistence=0.5)
    growth = law.simulate(50_000, 0)
    ratio = solve_burnside(law).predict(growth)
    returns = law.economy.returns(growth, ratio)
    priced = law.economy.sdf(growth) * (1 + returns["risky"])
    assert abs(priced.mean() - 1) < 3 * priced.sem()
    assert np.mean(np.abs(returns["risk_free"] - law.risk_free(growth[:-1]))) < 0.005
    moments = return_moments(law.economy.returns(growth, ratio, risk_free=np.full(50_000, 0.01)))
    assert "correlation" not in moments and moments["excess mean"] == pytest.approx(moments["risky mean"] - 0.01)


GROWTH = pd.Series(GaussianGrowth().simulate(20, 0), pd.period_range("2000Q1", periods=20, freq="Q"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MehraPrescott(beta=0), "beta"),
        (lambda: MehraPrescott().discount(np.exp(GROWTH.cumsum() + 5)), "not a level"),
        (lambda: MehraPrescott().discount(GROWTH, GROWTH[1:]), "dividend_growth has 19"),
        (lambda: MehraPrescott().discount(GROWTH, GROWTH.set_axis(GROWTH.index + 1)), "2000Q2 where 2000Q1"),
        (lambda: MehraPrescott().returns(GROWTH, -np.ones(20)), "positive price"),
        (lambda: CampbellCochrane(0.02, 0.5), "surplus ratio"),
        (lambda: GaussianGrowth(persistence=1), "persistence"),
        (lambda: solve_burnside(GaussianHabit(HABIT)), "must be a GaussianGrowth"),
        (lambda: solve_on_grid(GaussianGrowth(), [1, 0]), "increasing"),
        (lambda: solve_pea(GROWTH, np.full(19, 0.9), damping=2), "damping"),
        (lambda: solve_pea(GROWTH, np.full(19, 1.1), 1, damping=1), "does not converge"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "solve",
    [
        *SOLVERS,
        lambda law: solve_on_grid(law, np.linspace(-0.2, 0.2, 30)),
        lambda law: solve_pea(x := law.simulate(200, 0), law.discount(x[1:])),
        lambda law: law.economy.solve(law.simulate(2000, 0)),
    ],
)
def test_solutions_can_be_pickled(solve):
    solution = solve(GaussianGrowth())
    restored = pickle.loads(pickle.dumps(solution))
    assert_allclose(restored.predict(POINTS), solution.predict(POINTS), rtol=0)
