"""Warnings stay with the work that gave them when a user runs that work in threads."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest
from sklearn.base import BaseEstimator

from nprlit import backtest
from nprlit.core.errors import NprlitWarning
from nprlit.reports.evidence import attempt


def overlap(work):
    """Run `work(step)` twice, so that "a" begins first and ends first, and each warns while the other runs."""
    a_began, b_warned, a_ended = Event(), Event(), Event()

    def step_a():
        a_began.set()
        assert b_warned.wait(60)
        warnings.warn("from a", NprlitWarning, stacklevel=1)

    def step_b():
        warnings.warn("from b", NprlitWarning, stacklevel=1)
        b_warned.set()
        assert a_ended.wait(60)

    with ThreadPoolExecutor(2) as pool:
        a = pool.submit(work, step_a)
        assert a_began.wait(60)
        b = pool.submit(work, step_b)
        a.add_done_callback(lambda _: a_ended.set())
        return a.result(), b.result()


class Calls(BaseEstimator):
    def __init__(self, step):
        self.step = step

    def fit(self, X, y):
        self.step()
        return self

    def predict(self, X):
        return np.zeros(len(X))


def notes_of_backtest(step):
    returns, predictor = np.random.default_rng(0).normal(size=(2, 30))
    return set(backtest(Calls(step), returns, predictor, start=27).notes)


def notes_of_attempt(step):
    return {attempt(step)[1]}


@pytest.mark.parametrize("work", [notes_of_backtest, notes_of_attempt])
def test_each_thread_gets_its_own_notes_and_later_warnings_are_heard(work):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        assert overlap(work) == ({"from a"}, {"from b"})
        assert warnings.filters == filters
        warnings.warn("afterwards", stacklevel=1)
    assert str(heard[-1].message) == "afterwards"
