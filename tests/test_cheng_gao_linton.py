"""The study against the paper's index levels and against values from a separate implementation of the same recipe."""

import numpy as np
import pytest

from nprlit.papers import cheng_gao_linton as study
from nprlit.papers import cheng_gao_linton_forecasts as forecasts
from nprlit.papers import lee_tu_ullah
from nprlit.papers.study import Run

needs_predictors = pytest.mark.needs("goyal-welch/Data2024.xlsx")
needs_index = pytest.mark.needs("nasdaq/NASDAQCOM.csv")

TABLES = {
    "table_1": (
        1e-4,
        "0.0102 0.0126 0.0102 0.0136 0.0157 0.0057  0.0282 0.0340 0.0217 0.0174 0.0166 0.0129 "
        "0.0349 0.0497 0.0225 0.0204 0.0168 0.0093",
    ),
    "table_2": (
        1e-4,
        "-.0268 -.0297 -.0093 -.0063 .0127 .0014  -.0030 -.0035 -.0043 -.0037 -.0027 -.0042 "
        "-.0256 -.0497 -.0487 -.0568 -.0405 -.0429",
    ),
    "table_3": (1e-3, "-.055 -.081 -.103 -.153 -.206  -.006 -.009 -.011 -.017 -.035  -.051 -.078 -.107 -.174 -.356"),
    "table_4": (1e-5, ".00410 .00613 .00824 .01262 .02769"),
}


@needs_predictors
@pytest.mark.parametrize("name", TABLES)
def test_tables_to_the_digit(name):
    unit, expected = TABLES[name][0], np.array(TABLES[name][1].split(), float)
    ledger = getattr(forecasts, name)(Run()).ledger
    np.testing.assert_allclose(ledger["obtained"][: len(expected)], expected, rtol=0, atol=0.51 * unit)
    assert "unexplained" not in set(ledger["reason"])
    if name in ("table_2", "table_3"):
        assert set(ledger.loc[ledger["published"] > 0, "verdict"]) == {"differs"}


@needs_predictors
def test_the_first_forecasts():
    y, X = forecasts.paper_data("1983-05")
    made = [model.fit(y, X).forecast(3) for model in forecasts.paper_models(0.1).values()]
    expected = [[0.020069, 0.020007, 0.019290], [0.014712, 0.006249, 0.007143], [-0.008420, -0.011565, -0.011262]]
    np.testing.assert_allclose(made, expected, rtol=0, atol=5e-7)


@needs_predictors
@needs_index
@pytest.mark.parametrize(
    ("number", "early", "expected"),
    [
        (5, False, [7.44, 7.89, 5.44, 2.86, 1.37, 0.52]),
        (5, True, [7.94, 9.06, 8.79, 8.98, 3.30, 1.88]),
        (6, False, [3.53, 3.03, 3.12, 2.26, 1.42, 1.83]),
        (6, True, [5.44, 5.19, 3.49, 2.99, 2.04, 5.08]),
    ],
)
def test_profits_from_1983(number, early, expected):
    ledger = study.PROFIT_TABLES[number, early](Run()).ledger
    np.testing.assert_allclose(ledger["obtained"][:6], expected, rtol=0, atol=0.0051)
    assert set(ledger["verdict"][6::7]) == {"matches"}


@needs_predictors
@needs_index
def test_months_out_and_the_printed_profit_of_never_leaving():
    out = study.table_8(Run()).ledger["obtained"].to_numpy().reshape(3, 18)[:, :6]
    assert out.tolist() == [[0, 27, 37, 78, 192, 281], [69, 79, 98, 121, 138, 172], [198, 214, 221, 241, 252, 267]]
    never_out = study.PROFIT_TABLES[9, True](Run()).ledger[::7]
    np.testing.assert_allclose(never_out["obtained"], never_out["published"], rtol=0, atol=5e-5)


@needs_predictors
def test_the_later_record_starts_where_the_paper_ends():
    records = study.after_the_sample()
    assert {str(record.target_end.iloc[0]) for record in records.values()} == {"2012-01"}
    expected = forecasts.paper_models()["NPR"].fit(*forecasts.paper_data()).forecast()[0]
    assert records["NPR"].forecasts["forecast"].iloc[0] == pytest.approx(expected)


@needs_predictors
def test_the_built_in_months_follow_goyal_and_welch():
    for load, least in ((forecasts.paper_data, 0.9), (lee_tu_ullah.paper_data, 0.55)):
        (y, X), (their_y, their_X) = load(built_in=True), load()
        assert y.corr(their_y) > 0.98 and X.notna().all(axis=None) and X.corrwith(their_X).min() > least


def test_on_built_in_data_buy_and_hold_ends_with_the_strategy():
    ledger = study.PROFIT_TABLES[5, False](Run(built_in=True)).ledger.set_index("cell")["obtained"]
    assert study.strategies("NPR", built_in=True)[1983, 0.001].periods_out == 0
    assert ledger["aligned: 1983 | 0.001"] == pytest.approx(ledger["aligned: 1983 | buy and hold"])
