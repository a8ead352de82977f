import re
import socket
from dataclasses import replace
from importlib.resources import files

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nprlit.core.errors import MissingDataError
from nprlit.papers import cheng_gao_linton_forecasts as forecasts
from nprlit.papers import juhl, lee_tu_ullah, scholz_denmark, scholz_smoothers
from nprlit.papers.ledger import COLUMNS, Exhibit, first_match, grade, pattern_score, published
from nprlit.papers.scorecard import scorecard, scorecard_markdown
from nprlit.papers.study import Finding, Plan, Run, Sample, exhibit, plan_of, studies
from nprlit.reports.cli import main
from nprlit.reports.replication import regenerate, replicate, summary_text, write_report

SHORT = replace(juhl.STUDY, exhibits=(juhl.section_6,))
RELEASED_COLUMNS = ["study", "exhibit", "cell", "published", "obtained", "tolerance", "verdict", "data", "reason"]


@pytest.fixture
def no_files(tmp_path, monkeypatch):
    """No publisher's file anywhere, and no way to reach one."""

    def refuse(*arguments):
        raise AssertionError("The network was used.")

    monkeypatch.setenv("NPRLIT_DATA", "")
    monkeypatch.setenv("NPRLIT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)


def test_from_the_command_line(tmp_path, capsys, monkeypatch):
    short = replace(juhl.STUDY, exhibits=(juhl.section_6, juhl.figure_3))
    monkeypatch.setattr("nprlit.reports.replication.studies", lambda: {"juhl": short})
    assert main(["replicate", "juhl", "--out", str(tmp_path), "--jobs", "1"]) == 0
    assert "matches" in capsys.readouterr().out
    ledger, page = pd.read_csv(tmp_path / "ledger.csv"), (tmp_path / "index.html").read_text("utf-8")
    assert list(ledger.columns) == COLUMNS and COLUMNS[:9] == RELEASED_COLUMNS
    assert list(ledger.query("verdict == 'differs'")["cell"]) == ["U", "p-value of U"]
    assert scorecard(ledger).loc["juhl"].tolist() == [6, 2, 1, 0]
    links = set(re.findall(r'href="(figures/.*?)"', page))
    assert links == {f"figures/{path.name}" for path in (tmp_path / "figures").iterdir()} and len(links) == 3
    assert "http" not in re.sub(r'base64,[^"]*', "", page) and "<script" not in page and "incomplete" not in page


def test_without_files_or_network_all_77_are_made(tmp_path, no_files, monkeypatch):
    # Each exhibit that would read a file runs, with few draws and rare retuning. The rest take the same path with or
    # without files, and their notebooks run them, so they echo their printed numbers unless a headline needs more.
    make = Plan.make
    pictured = [plan_of(build) for study in studies().values() for build in study.headline.exhibits]

    def echo_unless_it_reads_files(plan, compute, run):
        echo = Finding(plan._printed(run)["published"].to_dict())
        return make(plan, compute if plan.sample.files or plan in pictured else lambda run: echo, run)

    monkeypatch.setattr(Plan, "make", echo_unless_it_reads_files)
    monkeypatch.setattr(scholz_denmark, "two_stage_r2", lambda *arguments: 0.0)  # 1,500 fits; the experiments keep it
    monkeypatch.setattr(Run, "size", lambda run, quick, full: 20 * quick if quick > full else min(quick, 4))
    monkeypatch.setattr("nprlit.papers.study.to_files", lambda figure, *_, **__: plt.close(figure) or {"png": b"png"})
    ledger = replicate(out=tmp_path / "out", n_jobs=1)
    page = (tmp_path / "out/index.html").read_text("utf-8")
    assert "77 of 77 tables and figures" in page and "no data" not in set(ledger["verdict"])
    assert page.count('<a class="card"') == 7 and page.count("nprlit replicate --download") == 1
    assert not re.search(r"\bnan\b", page, re.IGNORECASE)
    stand_ins = ledger[ledger["data"] == "stand-in"]
    assert stand_ins["source"].str.contains(r"\d{4}-\d{2}").all()
    assert set(stand_ins.loc[stand_ins["verdict"] != "drawn", "study"]) == {"lee-tu-ullah"}
    assert (ledger.loc[ledger["verdict"] != "drawn", "tolerance_from"] != "").all()


def test_one_exhibit_alone(tmp_path, no_files):
    ledger = replicate("cheng-gao-linton", exhibits=["table-3"], out=tmp_path / "out", n_jobs=1)
    page = (tmp_path / "out/index.html").read_text("utf-8")
    assert set(ledger["exhibit"]) == {"Table 3"} and "1 of 1 tables and figures" in summary_text(ledger, "out")
    assert page.count("nprlit replicate --download") == 1 and "Absent: goyal-welch." in page
    assert page.index("To 2002 the kernel model") < page.index("<details") < page.index('id="counts"')
    with pytest.raises(ValueError, match="Name the one study"):
        replicate(exhibits="Table 3", out=tmp_path / "other")
    with pytest.raises(ValueError, match="one or the other"):
        replicate("juhl", download=True, built_in=True, out=tmp_path / "other")
    with pytest.raises(ValueError, match="n_jobs"):
        replicate("juhl", n_jobs=0, out=tmp_path / "other")
    assert not (tmp_path / "other").exists()


def test_a_stand_in_is_named_everywhere_and_not_graded(no_files):
    (figure,) = regenerate("cheng-gao-linton", "Figure 1")
    name = forecasts.BUILT_IN.name
    assert name in figure.title and name in figure.svg.decode() and set(figure.ledger["source"]) == {name}
    assert set(figure.ledger["verdict"]) == {"drawn"} and figure.ledger["published"].notna().all()
    assert figure.ledger["obtained"].count() == 1 and "nan" not in repr(figure).lower()


@pytest.mark.needs("shiller/chapt26.xlsx", "shiller/ie_data.xls")
def test_the_files_are_used_graded_and_recorded(tmp_path):
    ledger = replicate("scholz-prior", exhibits="Table 4.1", out=tmp_path, n_jobs=1)
    counts = scorecard(ledger).iloc[0]
    assert (counts["matches"], counts["forensic matches"], counts.sum()) == (14, 14, 28)
    assert set(ledger.loc[ledger["forensic"], "data"]) == {"inferred"} and (ledger["tolerance_from"] != "").all()
    page = (tmp_path / "index.html").read_text("utf-8")
    assert "Shiller annual, to 2016" in page and "74f4b87c540f" in page and "--download" not in page
    assert [item.built_in for item in regenerate("scholz-prior", "Table 4.1", built_in=True)] == [True]


def test_an_unreadable_file_is_refused_before_the_work(tmp_path, no_files):
    (tmp_path / "cache/shiller").mkdir(parents=True)
    (tmp_path / "cache/shiller/chapt26.xlsx").write_text("spoilt")
    with pytest.raises(ValueError, match="chapt26.xlsx.*replace or remove"):
        replicate("scholz-prior", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_file_that_does_not_serve_gives_way_to_the_fallback_and_says_why():
    @exhibit("juhl", "Figure 0", "Title", "original", sample=Sample("theirs"), fallback=Sample("ours"))
    def build(run):
        if not run.built_in:
            raise MissingDataError("It ends too soon.")
        return Finding()

    made = build(Run())
    assert made.built_in and made.source == "ours" and "It ends too soon." in made.note


def test_workers_give_the_same_ledger_and_see_the_data_of_the_moment(tmp_path, monkeypatch):
    tables = [scholz_smoothers.table_4_1, scholz_smoothers.table_4_3, scholz_smoothers.table_4_9]
    study = replace(studies()["scholz-prior"], exhibits=[build for table in tables for build in table])
    for _ in range(2):
        alone, spread = (write_report([study], Run(n_jobs=jobs), tmp_path / "out") for jobs in (1, 2))
        pd.testing.assert_frame_equal(alone, spread)
        monkeypatch.setenv("NPRLIT_DATA", "")
        monkeypatch.setenv("NPRLIT_CACHE", str(tmp_path))
    assert set(spread["source"]) == {scholz_smoothers.BUILT_IN.name}


def test_a_users_matplotlib_settings_do_not_leak():
    plain = lee_tu_ullah.figure_1(Run())
    mine = {"figure.facecolor": "black", "savefig.bbox": "tight", "font.size": 20, "text.usetex": True}
    with matplotlib.rc_context(mine):
        styled = lee_tu_ullah.figure_1(Run())
        assert matplotlib.rcParams["font.size"] == 20
    assert (plain.png, plain.svg, plain.pdf) == (styled.png, styled.svg, styled.pdf)


def test_an_interrupted_run_keeps_what_it_finished_and_says_so(tmp_path):
    def interrupt(run):
        raise KeyboardInterrupt

    stopped = replace(SHORT, name="second", exhibits=(interrupt,))
    with pytest.raises(KeyboardInterrupt, match="no report was written"):
        write_report([stopped, SHORT], Run(), tmp_path)
    assert not list(tmp_path.iterdir())
    with pytest.raises(KeyboardInterrupt, match="had finished: juhl."):
        write_report([SHORT, stopped], Run(), tmp_path)
    page = (tmp_path / "index.html").read_text("utf-8")
    assert "Not run yet: second" in page and page.rstrip().endswith("</html>")
    assert set(pd.read_csv(tmp_path / "ledger.csv")["exhibit"]) == {"Section 6"}


@pytest.mark.parametrize("name", ["index.html", "ledger.csv", "figures"])
def test_other_peoples_files_are_not_overwritten(tmp_path, name, capsys):
    (tmp_path / name).write_text("mine")
    assert main(["replicate", "juhl", "--out", str(tmp_path)]) == 2
    assert name in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_ledger_of_the_first_release_is_replaced_and_scored(tmp_path):
    (tmp_path / "ledger.csv").write_text(",".join(RELEASED_COLUMNS) + "\njuhl,Table 1,a,1,1,0,matches,simulated,\n")
    assert "| Table 1 | simulated | 1 |" in scorecard_markdown(pd.read_csv(tmp_path / "ledger.csv"))
    assert len(write_report([SHORT], Run(), tmp_path)) == len(pd.read_csv(tmp_path / "ledger.csv")) == 8


def test_a_tolerance_is_on_the_scale_of_its_cell():
    printed = pd.DataFrame({"published": [1e-6], "tolerance": [5e-7]}, index=["MSE"])
    assert list(grade(printed, {"MSE": 9e-6}, {}).loc[0, ["verdict", "reason"]]) == ["differs", "unexplained"]
    with pytest.raises(ValueError, match="'MSE' is nan"):
        grade(printed, {"MSE": np.nan}, {})


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 4)), min_size=6, max_size=20))
def test_no_constant_beats_the_best_constant(cells):
    printed = pd.DataFrame(cells, [f"cell {i}" for i in range(len(cells))], ["published", "tolerance"], dtype=float)
    tries = [grade(printed, dict.fromkeys(printed.index, constant), {}) for constant in range(-13, 14)]
    best = max((rows["verdict"] == "matches").sum() for rows in tries)
    assert pattern_score(tries[0])["a constant matches"] == best


@pytest.mark.parametrize(("name", "count"), [("Table 1", 85), ("Table 3", 116)])
def test_the_best_constant_in_lee_tu_and_ullahs_tables(name, count):
    printed = published("lee-tu-ullah", name)
    rows = grade(printed, dict.fromkeys(printed.index, 0.69), {})
    assert pattern_score(rows)["a constant matches"] == count
    assert "no evidence" in repr(Exhibit(name, "", rows.assign(data="simulated")))


def test_exhibit_text_stays_text():
    printed = pd.DataFrame({"published": [1.0], "tolerance": [0.0]}, index=["<i> | <u>"])
    rows = grade(printed, {"<i> | <u>": 2}, {"*": "<s>"}).assign(data="original")
    html = Exhibit("Table 1", "<b>", rows, note="<em>").to_html()
    assert not any(tag in html for tag in ("<i>", "<u>", "<s>", "<b>", "<em>"))


@pytest.mark.parametrize("name", studies())
def test_each_printed_number_is_transcribed_once(name):
    table = pd.read_csv(files("nprlit.papers") / "published" / f"{name}.csv")
    assert not table.duplicated(["exhibit", "cell"]).any()
    assert table["published"].notna().all() and not (table["tolerance"] < 0).any()


@pytest.mark.parametrize("study", [study for study in studies().values() if study.chapter], ids=lambda s: s.name)
def test_a_study_has_its_claims_its_fallbacks_and_the_origin_of_each_tolerance(study):
    assert study.claims and study.authors and set(study.headline.exhibits) <= set(study.exhibits)
    for plan in map(plan_of, study.exhibits):
        assert plan.fallback or plan.forensic or not plan.sample.files, plan.name
        assert plan.data == "simulated" or re.search(r"\d{4}-\d{2,4}", plan.sample.name), plan.name
        assert not plan.fallback or (re.search(r"\d{4}-\d{2,4}", plan.fallback.name) and study.built_in_finding)
        graded = published(study.name, plan.name).dropna().index
        if plan.tolerance != {"*": ""} or not (plan.sample.ungraded or plan.variant):
            assert all(first_match(cell, plan.tolerance) for cell in graded if first_match(cell, {plan.cells: "y"}))
