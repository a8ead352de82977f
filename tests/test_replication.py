from dataclasses import replace
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from nprlit.papers import juhl
from nprlit.papers.ledger import COLUMNS, Exhibit, grade
from nprlit.papers.study import Run, studies
from nprlit.reports.cli import main
from nprlit.reports.replication import write_report

SHORT = replace(juhl.STUDY, exhibits=(juhl.figure_3,))


def test_juhl_from_the_command_line(tmp_path, capsys):
    assert main(["replicate", "juhl", "--out", str(tmp_path), "--jobs", "1"]) == 0
    assert "matches" in capsys.readouterr().out
    ledger, page = pd.read_csv(tmp_path / "ledger.csv"), (tmp_path / "index.html").read_text("utf-8")
    assert list(ledger.columns) == COLUMNS
    assert set(ledger["exhibit"]) == {"Table 1", "Table 2", "Figure 1", "Figure 2", "Figure 3", "Section 6"}
    assert ledger["exhibit"].str.startswith("Table").sum() == 120
    assert list(ledger.query("verdict == 'differs' and data == 'original'")["cell"]) == ["U", "p-value of U"]
    assert ledger.query("verdict == 'differs'")["reason"].notna().all()
    assert ledger.query("data == 'simulated' and verdict != 'drawn'")["verdict"].eq("matches").mean() > 0.97
    assert page.count("data:image/png") == len(list((tmp_path / "figures").iterdir())) == 3
    assert "http" not in page.split("base64")[0] and "<script" not in page and "incomplete" not in page


def test_an_interrupted_run_keeps_what_it_finished(tmp_path):
    def interrupt(run):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_report([SHORT, replace(SHORT, name="second", exhibits=(interrupt,))], Run(), tmp_path)
    page = (tmp_path / "index.html").read_text("utf-8")
    assert "Not run yet: second" in page and page.rstrip().endswith("</html>")
    assert list(pd.read_csv(tmp_path / "ledger.csv")["exhibit"]) == ["Figure 3"]
    assert {path.name for path in tmp_path.iterdir()} == {"index.html", "ledger.csv", "figures"}


@pytest.mark.parametrize("name", ["index.html", "ledger.csv"])
def test_other_peoples_files_are_not_overwritten(tmp_path, name, capsys):
    (tmp_path / name).write_text("mine")
    assert main(["replicate", "juhl", "--out", str(tmp_path)]) == 2
    assert name in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_tolerance_is_on_the_scale_of_its_cell():
    printed = pd.DataFrame({"published": [1e-6], "tolerance": [5e-7]}, index=["MSE"])
    assert list(grade(printed, {"MSE": 9e-6}, {}).loc[0, ["verdict", "reason"]]) == ["differs", "unexplained"]
    with pytest.raises(ValueError, match="'MSE' is nan"):
        grade(printed, {"MSE": np.nan}, {})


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
