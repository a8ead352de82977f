"""The two return studies against a separate implementation. Their notebooks run every exhibit, and check the text."""

import pytest

from nprlit import KernelRegression, validated_r2_test
from nprlit.papers import scholz_denmark, scholz_guided
from nprlit.papers.scholz_smoothers import lagged, linear_r2, us_years
from nprlit.papers.study import Run


@pytest.mark.needs("shiller/chapt26.xlsx")
def test_independent_calculations_on_shillers_data():
    years = us_years()
    X, y = lagged(years, "e")
    assert (len(y), y.iloc[0], y.iloc[-1]) == pytest.approx((137, 0.037540, -0.473608), abs=1e-6)
    assert 100 * linear_r2(X, y) == pytest.approx(8.220767, abs=1e-5)
    one, two = (
        validated_r2_test(years["S"], years[names], KernelRegression(kernel="quartic", grid=[m]), n_draws=1)
        for names, m in ((["e"], 3), (["e", "r"], 5))
    )
    assert (one.statistic, one.tau, two.statistic) == pytest.approx((0.12174869, 0.00365307, 0.14157850), abs=1e-7)


@pytest.mark.needs("shiller/chapt26.xlsx", "shiller/ie_data.xls")
def test_the_best_cell_matches_on_the_inferred_edition():
    ledger = scholz_guided.table_4_8[1](Run()).ledger.set_index("cell")
    best = ledger.loc["rebuilt: smoother e, L | prior r", ["published", "tolerance", "verdict", "data", "forensic"]]
    assert list(best) == [18.5, 0.1, "matches", "inferred", True]


@pytest.mark.needs("jst/JSTdatasetR6.xlsx")
def test_the_danish_cells_are_shown_and_not_graded():
    ledger = scholz_denmark.table_3_2(Run()).ledger.set_index("cell")
    assert set(ledger["verdict"]) == {"drawn"}
    assert list(ledger.loc["r, b | linear", ["published", "obtained"]]) == [35.2, 25.6]


@pytest.mark.needs("shiller/chapt26.xlsx", "jst/JSTdatasetR6.xlsx")
def test_the_built_in_years_follow_the_publishers():
    assert us_years(built_in=True).corrwith(us_years()).min() > 0.9
    assert scholz_denmark.country_years(built_in=True).corrwith(scholz_denmark.country_years("USA")).min() > 0.9


def test_known_timing_moves_the_built_in_earnings_a_year():
    filed, known = (us_years(timing=timing, built_in=True) for timing in ("thesis", "known"))
    assert len(filed) == 71 and filed.notna().all(axis=None) and known.notna().all(axis=None)
    assert list(known["E"].iloc[1:]) == list(filed["E"].iloc[:-1])
