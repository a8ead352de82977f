"""The benchmark runner reports what it measured, and the limit on pairwise work covers what the docs say it does."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import nprlit as npr

R, X = np.random.default_rng(0).normal(size=150), np.random.default_rng(1).normal(size=(150, 2))


@pytest.fixture
def run(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    module = import_module("run")
    monkeypatch.setattr(module, "timed", lambda work, slow=None: work())  # the work states its own time
    return module


def test_rows_scale_a_sampled_peer_and_mark_what_falls_short(run):
    from harness import Case, Peer

    peers = (
        Peer("sampled", lambda: (4.0, [1.0, 3.0]), target=10, share=0.1),
        Peer("better", lambda: (4.0, [1.0, 1.0]), target=3),
        Peer("absent", lambda: 1 / 0, module="no_such_peer"),
        Peer("no program", lambda: 1 / 0, installed=lambda: False),
        Peer("ahead", lambda: (0.2, [1.0, 2.0]), target=1 / 20, times_itself=True),
    )
    assert run.case_rows(Case("work", lambda: (2.0, [1.0, 2.0]), 1.0, peers, scores=np.array)) == [
        ["work", "2 s", "1 s: **missed**", "sampled", "40 s, from 1/10 of the work", "20x (10x: met)", "1.000000"],
        ["", "", "", "better", "4 s", "2x (3x: **missed**)", "2.000000 **worse**"],
        ["", "", "", "absent", "not installed", "not measured", ""],
        ["", "", "", "no program", "not installed", "not measured", ""],
        ["", "", "", "ahead", "200 ms", "1/10 (1/20: met)", "1.000000"],
    ]


def test_write_replaces_only_the_figures(run, monkeypatch, tmp_path):
    before, page = run.PAGE.read_text("utf-8"), tmp_path / "page.md"
    page.write_text(before, "utf-8")
    monkeypatch.setattr(run, "PAGE", page)
    monkeypatch.setattr(run, "section", lambda topic, text: f"table of {topic} {run.WORSE}")
    assert run.main(["--write"]) == 1
    after = page.read_text("utf-8")
    assert after.split(run.BEGIN)[0] == before.split(run.BEGIN)[0]
    assert after.split(run.END)[1] == before.split(run.END)[1] and "table of long" in after
    assert "table of growth" not in after


def test_the_plain_scores_agree_with_ours(run):
    peers = import_module("bench_peers")
    assert peers.plain_score(X, R, [0.7, 2]) == pytest.approx(
        npr.KernelRegression(bandwidth=[0.7, 2]).fit(X, R).cv_score_
    )
    compact = npr.KernelRegression(kernel="epanechnikov", bandwidth=2).fit(X[:, :1], R)
    assert peers.plain_compact_score(X[:, 0], R, 2) == pytest.approx(compact.cv_score_)


PAIRWISE = {
    "KernelRegression": lambda: npr.KernelRegression().fit(X, R),
    "LocalAverage": lambda: npr.LocalAverage().fit(X, R),
    "GuidedRegression": lambda: npr.GuidedRegression().fit(X, R),
    "GuidedRegression, Gaussian": lambda: npr.GuidedRegression(kernel="gaussian").fit(X, R),
    "GeneratedRegression": lambda: npr.GeneratedRegression().fit(X, R, generated=X[:, 0] + R),
    "MultiStepKernel": lambda: npr.MultiStepKernel().fit(R, X).forecast(1),
    "kernel_test": lambda: npr.kernel_test(R, X[:, 0], kernel="quartic"),
    "validated_r2_test": lambda: npr.validated_r2_test(R, X[:, 0]),
    "backtest": lambda: npr.backtest(npr.KernelRegression(), R, X[:, 0], start=10),
    "assess": lambda: npr.assess(R / 100, X[:, 0]),
}


@pytest.mark.parametrize("name", PAIRWISE)
def test_pairwise_work_is_refused_beyond_the_limit(name, monkeypatch):
    monkeypatch.setenv("NPRLIT_MAX_ROWS", "100")
    with pytest.raises(ValueError, match="NPRLIT_MAX_ROWS"):
        PAIRWISE[name]()


def test_the_remedies_for_a_long_backtest_work(monkeypatch):
    monkeypatch.setenv("NPRLIT_MAX_ROWS", "100")
    line, x = npr.KernelRegression(bandwidth=5), X[:, 0]
    assert len(npr.backtest(line, R, x, start=len(R) - 100).forecasts) == 99
    assert len(npr.backtest(line, R, x, window=10).forecasts) == len(R) - 11
    assert npr.assess(R / 100, x, models=[]).forecasts.empty
    assert len(npr.assess(R / 100, x, models=["linear"], window=50, n_jobs=1).backtests) == 1


@pytest.mark.parametrize("validation", ["forward", "leave-one-out"])
def test_a_multistep_kernel_in_one_predictor_goes_beyond_the_limit_with_the_same_answer(validation, monkeypatch):
    rng = np.random.default_rng(0)
    x = np.sin(np.arange(9000) / 9) + rng.uniform(size=9000)
    r = np.r_[0, x[:-1] ** 2] + rng.normal(size=9000)
    model = npr.MultiStepKernel(grid=[0.03, 0.1, 5], validation=validation)
    monkeypatch.setenv("NPRLIT_MAX_ROWS", "1000")
    quick = model.fit(r, x).forecast(3), model.bandwidths(3)
    monkeypatch.setattr(import_module("nprlit.core.kernels"), "two_column_sums", lambda *_, **__: None)
    with pytest.raises(ValueError, match="NPRLIT_MAX_ROWS"):
        model.fit(r, x).forecast(3)
    monkeypatch.delenv("NPRLIT_MAX_ROWS")
    np.testing.assert_array_equal(quick, (model.fit(r, x).forecast(3), model.bandwidths(3)))
