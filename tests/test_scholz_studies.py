import pandas as pd
import pytest

from nprlit import KernelRegression, validated_r2_test
from nprlit.papers import scholz_bonds, scholz_prior
from nprlit.papers.scholz_smoothers import lagged, linear_r2, us_years
from nprlit.papers.study import Run


def regenerate(study):
    made = study.regenerate(Run())
    return made, pd.concat([item.ledger for item in made])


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
def test_chapter_4_reproduces_except_table_4_5():
    made, ledger = regenerate(scholz_prior.STUDY)
    assert {f"Table 4.{k}" for k in range(1, 15)} | {"Figure 4.1", "Figure 4.2"} < set(ledger["exhibit"])
    differs = ledger.query("verdict == 'differs'")
    assert set(differs["exhibit"]) <= {"Table 4.2", "Table 4.5", "Table 4.9"} and "unexplained" not in set(
        differs["reason"]
    )
    best = ledger.query("exhibit == 'Table 4.8' and cell == 'rebuilt: smoother e, L | prior r'").iloc[0]
    assert (best["published"], best["tolerance"], best["verdict"]) == (18.5, 0.1, "matches")
    assert made[-2].table.loc["smoother e", "known timing"] == 0.1


@pytest.mark.needs("jst/JSTdatasetR6.xlsx")
def test_chapter_3_is_graded_as_a_stand_in_and_noise_earns_its_gain():
    made, ledger = regenerate(scholz_bonds.STUDY)
    tables = ledger[ledger["exhibit"].str.startswith("Table")]
    assert set(tables["data"]) == {"stand-in"} and tables["exhibit"].nunique() == 10
    assert tables["exhibit"].isin(["Table 3.6", "Table 3.7", "Table 3.8"]).sum() == 625
    noise = made[-3].table
    assert noise["leave-one-out"][0.5] > 10 and noise["leave-one-out"][0.7] > 25 and noise["nested"].max() < 1


@pytest.mark.parametrize("study", [scholz_prior.STUDY, scholz_bonds.STUDY], ids=lambda study: study.name)
def test_without_the_files_a_study_falls_back_on_an_illustration(study, monkeypatch, tmp_path):
    for name in ("NPRLIT_DATA", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    made, _ = regenerate(study)
    assert [item.available for item in made] == [False] * len(study.exhibits) + [True]
    assert "built-in" in made[-1].title and len(made[-1].table) >= 3
