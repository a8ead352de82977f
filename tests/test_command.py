"""`nprlit assess` from raw files: the right numbers, a word on what was done, and nothing lost."""

import html
import io
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from joblib.externals.loky.process_executor import TerminatedWorkerError
from numpy.testing import assert_allclose

from nprlit import read_table
from nprlit.reports import assessment
from nprlit.reports.cli import main
from nprlit.reports.pages import PAGE_MARK, check_replaceable, write_whole

pytestmark = pytest.mark.filterwarnings("default::nprlit.core.errors.NprlitWarning")
RIGHT = [0.094311, -0.107359, 0.092315, -0.003992]
QUICK = ["--jobs", "1", "--models"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "cases", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


class Reached(Exception):
    pass


@pytest.fixture
def prepared(monkeypatch):
    """Run the command as far as `assess`, and give the table that it saved."""

    def stop(*arguments, **options):
        raise Reached

    def run(*words):
        monkeypatch.setattr(assessment, "assess", stop)
        with pytest.raises(Reached):
            main(["assess", *words, "--save-data", "prepared.csv"])
        table = read_table("prepared.csv")
        os.remove("prepared.csv")
        return table

    return run


def test_five_raw_files_become_one_table(prepared):
    files = ["daily_prices.csv", "bill_rate.csv", "monthly_inflation.csv", "daily_spread.csv", "quarterly_ratio.csv"]
    table = prepared(
        *files, "--prices", "Adj Close", "--rate", "BILL", "--frequency", "monthly", "--delay", "inflation=1"
    )
    assert list(table) == ["excess_return", "inflation", "SPREAD", "ratio"] and str(table.index[0]) == "2021-01"
    expected = [RIGHT, [0.1, 0.2, 0.3, 0.4], [1.24, 1.44, 1.66, 1.89], [11, 11, 12, 12]]
    assert_allclose(table.T, expected, atol=1e-6)


def test_a_factor_file_gives_the_same_returns(prepared):
    table = prepared("factors.csv", "--returns", "Mkt-RF", "--simple", "--percent", "--bill", "RF")
    assert_allclose(table["Mkt-RF"], RIGHT, atol=1e-6)
    assert list(table) == ["Mkt-RF", "SMB", "HML"]


@pytest.mark.parametrize("options", [["--bill", "RF", "--total"], ["--rate", "BILL"]])
def test_total_returns_lose_their_bill(prepared, options):
    Path("total.csv").write_text("date,r,RF\n2021-01,10,0.1\n2021-02,-10,0.2\n2021-03,10,0.3\n2021-04,0,0.4\n")
    table = prepared("total.csv", "bill_rate.csv", "--returns", "r", "--simple", "--percent", *options)
    assert_allclose(table["r"], RIGHT, atol=1e-6)


def test_each_transformation_is_made_at_the_slower_frequency(prepared):
    files = ["daily_prices.csv", "daily_spread.csv", "quarterly_ratio.csv"]
    options = ["--difference", "ratio", "SPREAD", "--ratio", "ratio/Adj Close", "--log", "ratio/Adj Close"]
    table = prepared(*files, "--prices", "Adj Close", "--frequency", "monthly", *options, "--delay", "ratio=1")
    assert_allclose(table["change in ratio"], 1)
    assert_allclose(table["change in SPREAD"].iloc[1:], np.diff([1.24, 1.44, 1.66, 1.89]))
    assert_allclose(table["log ratio/Adj Close"], np.log(np.array([10, 10, 11, 11]) / [110, 99, 108.9, 108.9]))


def test_growth_is_over_a_year(prepared):
    table = prepared("plain.csv", "price_level.csv", "--returns", "ret", "--growth", "price", "--predictors", "plain:x")
    assert list(table) == ["ret", "plain:x", "growth of price"]
    assert_allclose(table["growth of price"], np.log(read_table("price_level.csv")["price"]).diff(12).iloc[:120])


def test_letter_case_need_not_match(prepared):
    assert list(prepared("plain.csv", "--returns", "RET")) == ["ret", "x"]


def test_percent_signs_are_divided_once(prepared):
    assert prepared("percent_signs.csv", "--returns", "ret", "--percent")["ret"].iloc[0] == -0.0271


@pytest.mark.parametrize(
    "files",
    [
        ["plain_returns.csv", "plain_predictor.csv"],
        ["two_sheets.xlsx"],
        ["plain_returns.csv", "two_sheets.xlsx", "--sheet", "PREDICTORS"],
        ["plain.parquet"],
        ["plain_returns.csv", "european.csv", "--decimal", "european.csv=,"],
    ],
)
def test_the_columns_may_come_from_anywhere(prepared, files):
    read_table("plain_predictor.csv").to_csv("european.csv", sep=";", decimal=",")
    pd.testing.assert_frame_equal(prepared(*files, "--returns", "ret"), read_table("plain.csv"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("overwritten.csv --returns ret --csv overwritten.csv", "is an input"),
        ("plain.csv --returns ret --csv overwritten.csv", "did not write it"),
        ("plain.csv --returns ret --csv overwritten_notes.csv", "did not write it"),
        ("plain.csv --returns ret --save-data plain_returns.csv", "did not write it"),
        ("plain.csv --returns ret --csv a --latex a", "both name"),
        ("plain.csv --returns ret --out plain.csv/page.html", "is a file"),
        ("plain.csv price_level.csv --returns ret --predictors x", "plain:x, price_level:x"),
        ("plain.csv --returns ret --predictors y", "'ret', 'x'"),
        ("plain.csv --returns ret --log x", "--log needs positive values"),
        ("plain.csv --returns ret --prices x", "do not go together"),
        ("price_level.csv --prices price --rate 0.05", "--rate-unit"),
        ("weekly_gap.csv --returns ret", "--gaps skip"),
        ("factors.csv --returns Mkt-RF --simple", "--percent"),
    ],
)
def test_a_mistake_names_its_remedy_and_changes_no_file(words, message, capsys):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["assess", *words.split(), *QUICK]) == 2
    assert message in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


def test_a_plain_console_gets_plain_text_and_a_second_run_replaces_the_first(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", console)
    words = [
        "assess",
        "plain.csv",
        "--returns",
        "ret",
        "--csv",
        "out.csv",
        "--latex",
        "out.tex",
        "--save-data",
        "d.csv",
    ]
    assert main([*words, *QUICK, "linear"]) == main([*words, *QUICK]) == 0
    assert b"R2" in console.buffer.getvalue() and console.errors == "strict"
    assert Path("out.csv").read_bytes().startswith(b"\xef\xbb\xbfpredictor,")


@pytest.mark.parametrize(("error", "message"), [(MemoryError, "memory"), (TerminatedWorkerError, "worker")])
def test_a_failure_of_the_machine_is_a_sentence(error, message, monkeypatch, capsys):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(assessment, "assess", fail)
    assert main(["assess"]) == 1 and message in capsys.readouterr().err


def test_the_package_runs_by_name():
    done = subprocess.run([sys.executable, "-m", "nprlit", "assess", "--help"], capture_output=True, text=True)
    assert done.returncode == 0 and "--prices" in done.stdout


def test_writing_keeps_links_modes_and_pipes():
    Path("private.html").touch(mode=0o600)
    Path("link.html").symlink_to("private.html")
    write_whole(Path("link.html"), "new")
    assert Path("link.html").is_symlink() and Path("private.html").read_text() == "new"
    assert Path("private.html").stat().st_mode & 0o777 == 0o600

    os.mkfifo("pipe")
    check_replaceable(Path("pipe"))
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe").read_text()), daemon=True)
    reader.start()
    write_whole(Path("pipe"), "through")
    reader.join(10)
    assert received == ["through"] and Path("pipe").is_fifo()


def test_a_file_that_only_mentions_our_mark_is_not_ours():
    Path("notes.html").write_text(f"<p>Its pages carry {PAGE_MARK}</p>")
    with pytest.raises(FileExistsError):
        check_replaceable(Path("notes.html"))
    Path("empty.csv").touch()
    os.link("empty.csv", "other.csv")
    with pytest.raises(FileExistsError, match="an input"):
        check_replaceable(Path("other.csv"), inputs=[Path("empty.csv")])


def run(words, capsys):
    """The exit status, the main table, and all that the terminal and the page say."""
    status = main(["assess", *words.split(), "--csv", "result.csv", "--draws", "99", *QUICK, "linear"])
    printed = capsys.readouterr()
    if status:
        return status, None, printed.err, ""
    page = html.unescape(Path("assessment.html").read_text("utf-8"))
    return status, pd.read_csv("result.csv", index_col=0), " ".join(printed.out.split()), page


@pytest.mark.parametrize(
    ("words", "r2", "remark"),
    [
        ("weekly_wednesday.csv weekly_friday.csv", -0.003, "previous value was used"),
        ("utc_returns.csv utc_month_starts.csv", -0.011, "time zone"),
        ("plain_returns.csv plain_predictor.csv", -0.0145, "plain_predictor.csv"),
        ("two_sheets.xlsx", -0.0145, "two_sheets.xlsx"),
        ("daily_returns.csv daily_other_holidays.csv", None, "last known"),
        ("weekly_gap.csv --gaps skip", None, "cross a gap"),
        ("bad_columns.csv", -0.011, "'flat' is constant"),
        ("warned.csv", None, "Left out line 122"),
    ],
)
def test_awkward_files_are_assessed_with_a_word_on_what_was_done(words, r2, remark, capsys):
    status, table, terminal, page = run(f"{words} --returns ret", capsys)
    assert status == 0 and remark in terminal and remark in page
    if r2 is not None:
        assert table["best R²"].iloc[0] == pytest.approx(r2, abs=6e-4) and table["adjusted p"].iloc[0] > 0.05


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        ("levels_on_first.csv month_end_predictor.csv --prices index", "dated on the 1st"),
        ("averaged_prices.csv --returns ret --predictors last_ret", "averaged prices"),
        ("annual_rate.csv --returns ret --predictors rate", "annual rate"),
        ("centred_average.csv --returns ret --predictors centred", "hold future returns"),
        ("hundredfold_price.csv --returns ret", "2002-06"),
    ],
)
def test_a_suspicion_stands_in_the_terminal_and_on_the_page(words, warning, capsys):
    status, _, terminal, page = run(words, capsys)
    assert status == 0 and warning in terminal and warning in page


def test_prices_get_no_verdict(capsys):
    status, _, message, _ = run("price_level.csv --returns price", capsys)
    assert status == 2 and "--prices" in message and not Path("assessment.html").exists()


def test_options_reach_the_assessment(monkeypatch, capsys):
    seen = {}
    real = assessment.assess
    monkeypatch.setattr(assessment, "assess", lambda *given, **named: seen.update(named) or real(*given, **named))
    table = read_table("annual_rate.csv")
    table.assign(old=np.cos(np.arange(480)), slump=np.arange(480) % 40 < 10).astype(float).to_csv("more.csv")
    words = "more.csv --returns right_ret --rate rate --rate-unit fraction --predictors rate --controls old"
    assert run(f"{words} --regimes slump --risk-aversion 5 --limits -1 2 --cost 0.001", capsys)[0] == 0
    investor = seen["investor"]
    assert (investor.risk_aversion, list(investor.limits), investor.cost) == (5, [-1, 2], 0.001)
    assert investor.bill["1990-02"] == table.loc["1990-01", "rate"] / 12
    assert list(seen["controls"]) == ["old"] and set(seen["regimes"]) == {"slump = 0", "slump = 1"}
