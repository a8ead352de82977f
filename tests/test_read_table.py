"""Files as people save them. The reference is the frame that was written."""

import contextlib
import io
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from nprlit.core.alignment import align
from nprlit.core.errors import NprlitWarning
from nprlit.data import cells
from nprlit.data.numbers import parse_number
from nprlit.data.tables import read_table

MONTHS = pd.period_range("1998-07", periods=30, freq="M", name="date")
CLEAN = pd.DataFrame({"ret": np.round(np.sin(np.arange(30)) / 10, 4), "price": 980.25 + 7 * np.arange(30)}, MONTHS)
ROWS = [["date", "ret", "price"], *([str(month), *values] for month, values in zip(MONTHS, CLEAN.values, strict=True))]
TEXT = CLEAN.to_csv(lineterminator="\n")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "mine.csv"

    def write_and_read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return write_and_read


def same(frame, expected=CLEAN):
    pd.testing.assert_frame_equal(frame, expected, check_exact=True)


def workbook(kind="xlsx", **sheets):
    buffer = io.BytesIO()
    book = xlwt.Workbook() if kind == "xls" else openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name) if kind == "xls" else book.create_sheet(name)
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                sheet.write(r, c, value) if kind == "xls" else sheet.cell(r + 1, c + 1, value)
    book.save(buffer)
    return buffer.getvalue()


def column_of(dates):
    return "when;x\n" + "".join(f"{date};{row}\n" for row, date in enumerate(dates))


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    sep=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    dates=st.sampled_from(["%Y%m", "%Y-%m", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%b %Y", "%B %d, %Y", "%Y.%m", "%YM%m"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Returns, monthly; 1998 to 2000\n\n", "# exported 2024-01-31\n"]),
    footer=st.sampled_from(["", "\nSource: our own work\n", "\n\n"]),
    step=st.sampled_from([1, -1]),
    end=st.sampled_from(["start", "end"]),
)
@settings(max_examples=150)
def test_how_a_file_was_saved_makes_no_difference(
    read, encoding, sep, decimal, dates, newline, title, footer, step, end
):
    table = CLEAN.to_timestamp(how=end).iloc[::step]
    text = table.to_csv(sep=sep, decimal=decimal, date_format=dates, lineterminator="\n")
    same(read((title + text + footer).replace("\n", newline).encode(encoding)))


@given(st.floats(-1e12, 1e12), st.sampled_from([",.", ".,", " ,", "\u202f,", "'."]))
def test_grouped_numbers_keep_their_value(value, marks):
    text = f"{value:,.4f}"
    assert parse_number(text.translate(str.maketrans(",.", marks)), marks[1]) == float(text.replace(",", ""))


@pytest.mark.parametrize(
    "text", ["1_000", "1.5²", "1,23.4", "--1", "(1", "-(1)", "1%%", "inf", "0x10", "1 2", "e5", "."]
)
def test_what_only_resembles_a_number_is_not_one(text):
    assert parse_number(text, ".") is None and parse_number(text, ",") is None


@pytest.mark.parametrize(
    "dates, first, frequency",
    [
        (["1990.01", "1990.1", "1990.11"], None, None),
        (["1990.09", "1990.1", "1990.11"], "1990-09", "M"),
        (["1990,09", "1990,1", "1990,11"], "1990-09", "M"),
        (["1990.0417", "1990.125", "1990.2083"], "1990-01", "M"),
        (["199011.0", "199012.0", "199101.0"], "1990-11", "M"),
        (["11/1990", "12/1990", "1/1991"], "1990-11", "M"),
        (["févr. 1990", "mars 1990", "avr. 1990"], "1990-02", "M"),
        (["1990年11月", "1990年12月", "1991年1月"], "1990-11", "M"),
        (["30NOV1990", "31DEC1990", "31JAN1991"], "1990-11", "M"),
        (["12/31/1899", "1900-01-31", "1900-02-28"], "1899-12", "M"),
        (["1990-11-30 00:00:00-05:00", "1990-12-31T16:00:00Z", "1991-01-31 4:00 PM"], "1990-11", "M"),
        (["19903", "19904", "19911"], "1990Q3", "Q"),
        (["1990Q3", "1990-Q4", "Q1 1991"], "1990Q3", "Q"),
        (["1990:3", "1990:4", "1991:1"], "1990Q3", "Q"),
        (["199009", "199012", "199103"], "1990Q3", "Q"),
        (["1990-07-01", "1990-10-01", "1991-01-01"], "1990Q3", "Q"),
        (["1990", "1991", "1992"], "1990", "Y"),
        (["1990-01-01", "1991-01-01", "1992-01-01"], "1990", "Y"),
        (["1990-06-30", "1991-06-30", "1992-06-30"], "1990", "Y-JUN"),
    ],
)
def test_date_notations(read, dates, first, frequency):
    index = read(column_of(dates), date="when").index
    if first is None:
        assert [str(month) for month in index] == ["1990-01", "1990-10", "1990-11"]
    else:
        assert index.equals(pd.period_range(first, periods=3, freq=frequency))


@pytest.mark.parametrize("frequency", ["B", "W-FRI"])
@pytest.mark.parametrize("pattern", ["%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%a, %d %b %Y"])
def test_daily_and_weekly_rows_keep_their_dates(read, frequency, pattern):
    days = pd.date_range("1990-01-02", periods=40, freq=frequency)
    assert list(read(column_of(days.strftime(pattern))).index) == list(days)


@pytest.mark.parametrize("pattern", ["%b-%y", "%d/%m/%y", "%m/%d/%y"])
def test_two_digit_years_turn_the_century_in_the_right_place(read, pattern):
    months = pd.period_range("1926-01", "2019-12", freq="M")
    with pytest.warns(NprlitWarning, match="1926-01 to 2019-12"):
        assert read(column_of(months.to_timestamp().strftime(pattern))).index.equals(months)
    assert read(column_of(months.to_timestamp().strftime(pattern)), last_year=1919).index[0].year == 1826


def test_excel_serial_numbers_are_read_with_a_warning(read):
    text = column_of((MONTHS.to_timestamp() - pd.Timestamp("1899-12-30")).days)
    with pytest.warns(NprlitWarning, match="serial"):
        assert read(text).index.equals(MONTHS)
    assert read(text, date_format="excel").index.equals(MONTHS)


@pytest.mark.parametrize("names, pattern", [(["Month", "Year"], "%m"), (["month", "year"], "%b"), (["m", "y"], "%m")])
def test_year_and_month_in_separate_columns(read, names, pattern):
    table = CLEAN.assign(**{names[0]: MONTHS.strftime(pattern), names[1]: MONTHS.year})
    same(read(table.to_csv(index=False), date=["y", "m"] if "m" in names else None))


def test_padded_numbers_are_quarters_only_if_they_fill_the_calendar_as_such(read):
    assert read(column_of(["1990-01", "1990-02", "1990-03"])).index.freqstr == "M"
    assert list(map(str, read(column_of(["1990-03", "1990-04", "1991-01"])).index)) == ["1990Q3", "1990Q4", "1991Q1"]


def test_year_and_quarter_in_separate_columns(read):
    assert list(map(str, read("year,quarter,x\n1990,1,5\n1990,2,6\n").index)) == ["1990Q1", "1990Q2"]


def test_a_year_that_ends_in_june_cannot_be_paired_with_december(read):
    june, december = (read(column_of(f"{year}-{day}" for year in range(1990, 1996))) for day in ("06-30", "12-31"))
    with pytest.raises(ValueError, match="different months"):
        align(june["x"], december)


BODY = TEXT.partition("\n")[2]
LAYOUTS = {
    "units": "date,ret,price\n,(log),USD\n" + BODY,
    "groups": "Date,Stocks,Stocks\n,ret,price\n" + BODY,
    "tickers": "Price,ret,price\nTicker,SPY,SPY\nDate,,\n" + BODY,
    "federal reserve": "Description,A return,A price\nMultiplier:,1,1\nIdentifier:,H/1,H/2\nTime Period,ret,price\n"
    + BODY,
    "terminal": "Start Date,1/1/1990\nEnd Date,1/1/2001\n\n,SPX Index,\nDates,ret,price\n" + BODY,
    "page break": TEXT.replace("\n2000-01", "\ndate,ret,price\n2000-01"),
    "comment": TEXT.replace("\n1998-09", "\n# revised data\n1998-09"),
    "provisional": TEXT.replace("2000-12", "2000-12 (p)").replace("2000-11", "2000-11*"),
    "year written once": "Year,Month,ret,price\n"
    + "".join(f"{d[:4] if d in ('1998-07', '1999-01', '2000-01') else ''},{d[5:]},{r},{p}\n" for d, r, p in ROWS[1:]),
    "row numbers": CLEAN.reset_index().to_csv(),
    "aligned": CLEAN.reset_index().to_string(index=False),
    "percent": "date,ret,price\n" + "".join(f'{d},{100 * r:.2f}%,"${p:,.2f}"\n' for d, r, p in ROWS[1:]),
    "xlsx": workbook(Notes=[["Compiled in", 2024]], Data=[["A title"], [], *([None, *row] for row in ROWS)]),
    "xls": workbook("xls", Data=ROWS),
    "real dates": workbook(Data=[ROWS[0], *([pd.Timestamp(d).date(), r, p] for d, r, p in ROWS[1:])]),
    "decimal dates": workbook(Data=[ROWS[0], *([float(d.replace("-", ".")), r, p] for d, r, p in ROWS[1:])]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    same(read(LAYOUTS[layout]))


def test_names_may_be_numbers_and_first_rows_may_be_empty(read):
    frame = read("date,0.5,1,10\n1990-01,,,\n1990-02,NA,.,-\n1990-03,1,2,3\n")
    assert list(frame) == ["0.5", "1", "10"] and list(frame.count(axis=1)) == [0, 0, 3]


@pytest.mark.parametrize(
    "name, encoding",
    [("Rendite März", "cp1252"), ("доходность акций", "cp1251"), ("株式の収益率", "cp932"), ("股票市场收益率", "gbk")],
)
def test_code_pages_are_guessed_aloud_and_never_change_a_value(read, name, encoding):
    data = TEXT.replace("ret", name).encode(encoding)
    with pytest.warns(NprlitWarning, match="encoding="):
        assert np.array_equal(read(data), CLEAN)
    assert read(data, encoding=encoding).columns[0] == name


@pytest.mark.parametrize(
    "text, message",
    [
        (TEXT + "Average,0.01,1000\n", "Left out line 32"),
        (TEXT.replace("price\n", "price\nMultiplier,1,1\n"), "Left out line 2"),
        (CLEAN.assign(ticker="SPX").to_csv(), "'ticker' holds text"),
        (TEXT + "\nAnnual\ndate,ret,price\n1999,0.1,1000\n2000,0.1,1100\n", "second table"),
        (TEXT + "\nEqual weights\n" + TEXT, "second table"),
        (CLEAN.to_csv(sep=" ", index_label=False), "one name short"),
        (CLEAN.to_csv(sep="\t", index_label=False), "one name short"),
        (CLEAN.sample(frac=1, random_state=0).to_csv(), "sorted"),
    ],
)
def test_what_is_left_out_or_moved_comes_with_a_warning(read, text, message):
    with pytest.warns(NprlitWarning, match=message):
        same(read(text))


def test_numbers_that_mark_missing_values(read):
    text = "date,x,cape\n199001,-99.99,0\n199002,1.5,0\n199003,2.5,18.5\n"
    with pytest.warns(NprlitWarning, match=r"missing=\[-99.99\]"):
        assert read(text).iloc[0, 0] == -99.99
    np.testing.assert_array_equal(read(text, missing=[-99.99, 0]), [[np.nan, np.nan], [1.5, np.nan], [2.5, 18.5]])


@pytest.mark.parametrize(
    "content, message, remedy",
    [
        (column_of(["01/02/1990", "01/03/1990"]), "date_format='day-first'", {"date_format": "day-first"}),
        (column_of(["1990.1", "1990.2", "1990.3"]), "ambiguous", {"date_format": "year-quarter"}),
        (column_of(["90|01", "90|02"]), "date_format=", {"date_format": "%y|%m", "last_year": 1990}),
        ("date;x\n1990;1.234\n1991;1.301\n", "decimal=", {"decimal": ","}),
        ("date,x\n1990,1\n1991,secret\n", "line 3.*missing=", {"missing": "secret"}),
        (TEXT + ",0.01,1000\n", "line 32.*last_line=", {"last_line": 31}),
        (workbook(A=ROWS, B=ROWS), "sheet=", {"sheet": "b"}),
    ],
    ids=range(7),
)
def test_an_ambiguity_names_the_argument_that_settles_it(read, content, message, remedy):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert len(read(content, **remedy)) >= 2


@pytest.mark.parametrize(
    "text, message",
    [
        (TEXT.replace("1998-07", "1998-O7"), "line 2"),
        (TEXT.replace("1999-07", ""), "line 14"),
        (TEXT.replace("2000-12", "2000-13"), "line 31"),
        (TEXT.replace("1999-07", "1999-06"), "Lines 13 and 14"),
        (TEXT.replace("1001.25", "1,001.25"), "4 fields on line 5"),
        (TEXT.replace("1001.25", '"1001.25'), "line 5 does not end"),
        (TEXT.replace("1001.25", "1e999"), "line 5"),
        (TEXT.replace("1001.25", '"1001,25"'), "line 5"),
        (column_of(["19901", "19902", "19903", "19905", "19911"]), "'19905' on line 5"),
        (column_of(["1990Q1", "Apr 1990"]), "mix frequencies"),
        (CLEAN.to_csv(index=False), "no column of dates"),
        ("a,b\n1503,1\n1620,2\n1587,3\n", "no column of dates"),
        ("date excess return\n1990 1\n1991 2\n", "spaces do not show"),
        ("<!DOCTYPE html><p>Sign in", "web page"),
        ("", "empty"),
    ],
    ids=range(15),
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    "options",
    [{"decimal": ";"}, {"header": 0}, {"date_format": "iso"}, {"encoding": "klingon"}, {"separator": ",,"}]
    + [{"columns": ["rett"]}, {"date": "when"}, {"sheet": "Data"}, {"last_year": 99}, {"header": 99}],
    ids=str,
)
def test_a_bad_option_is_refused_by_name(read, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read(TEXT, **options)


@given(st.integers(0, len(TEXT) - 1), st.sampled_from(["", "x", ",", '"', "\n", " ", "-", "#", "%", ";"]))
@settings(max_examples=300)
def test_one_wrong_character_never_loses_a_row_in_silence(read, place, character):
    with warnings.catch_warnings(record=True) as caught, contextlib.suppress(ValueError):
        warnings.simplefilter("always")
        assert len(read(TEXT[:place] + character + TEXT[place + 1 :])) == len(CLEAN) or caught


@pytest.mark.parametrize("kind", ["xls", "xlsx"])
def test_a_workbook_cut_short_is_refused(read, kind):
    data = workbook(kind, Data=ROWS)
    for length in range(8, len(data) // 3, 211):
        with pytest.raises(ValueError, match="damaged"):
            read(data[:length])


def test_limits(read, monkeypatch, tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(cells.MAX_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="above the limit"):
        read_table(tmp_path / "large.csv")
    padded = io.BytesIO(workbook(Data=ROWS))
    with zipfile.ZipFile(padded, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(200_000))
    monkeypatch.setattr(cells, "MAX_UNPACKED_BYTES", 100_000)
    with pytest.raises(ValueError, match="unpacks to"):
        read(padded.getvalue())
    monkeypatch.setattr(cells, "MAX_CELLS", 50)
    for content in (TEXT, LAYOUTS["aligned"], LAYOUTS["xls"], LAYOUTS["xlsx"]):
        with pytest.raises(ValueError, match="cells, above the limit"):
            read(content)


CASES = Path(__file__).parent / "cases"


@pytest.mark.parametrize("name", ["plain.parquet", "plain.dta", "plain.zip", "plain.csv.gz"])
def test_other_formats_hold_the_same_table(name, read):
    same(read_table(CASES / name), read_table(CASES / "plain.csv"))
    data = (CASES / name).read_bytes()
    with pytest.raises(ValueError, match="damaged"):
        read(data[: len(data) // 2])


@pytest.mark.parametrize("name", ["plain.parquet", "plain.dta", "plain.zip", "plain.csv.gz"])
def test_limits_hold_for_what_is_unpacked(name, monkeypatch):
    if name.endswith(("zip", "gz")):
        monkeypatch.setattr(cells, "MAX_FILE_BYTES", (CASES / name).stat().st_size)
    else:
        monkeypatch.setattr(cells, "MAX_CELLS", 100)
    with pytest.raises(ValueError, match="above the limit"):
        read_table(CASES / name)


def test_an_archive_with_two_tables_is_a_question(read):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in {"a.csv": TEXT, "data/b.csv": TEXT, "README.txt": "Two tables."}.items():
            archive.writestr(name, text)
    with pytest.raises(ValueError, match=r"sheet=.*\['a.csv', 'data/b.csv'\]"):
        read(packed.getvalue())
    same(read(packed.getvalue(), sheet="b.csv"))


def test_every_code_for_a_missing_value_is_named_unless_it_is_an_ordinary_value(read):
    with pytest.warns(NprlitWarning) as caught:
        table = read_table(CASES / "missing_codes.csv")
    assert [str(each.message).rpartition("=")[2] for each in caught] == ["[-99.99].", "[-99].", "[-88].", "[-66]."]
    assert len(table.attrs["warnings"]) == 4 and table.attrs["source"] == ("missing_codes.csv",)
    read("year,change\n1990,-99\n1991,-140\n1992,35\n")


@pytest.mark.parametrize("name", ["decimal_evidence.csv", "decimal_evidence_semicolons.csv"])
def test_columns_that_are_left_out_still_show_the_decimal_mark(name):
    assert list(read_table(CASES / name, columns=["index"])["index"]) == [1234, 1250, 1301]


@pytest.mark.parametrize("columns", [None, ["STOCK", "YIELD"]])
def test_blocks_keep_their_own_dates(columns):
    table = read_table(CASES / "side_by_side.csv", columns=columns)
    assert len(table) == 8 and table.loc["2020-03", "YIELD"] == 1 and table["YIELD"].iloc[:2].isna().all()


def test_blocks_take_their_titles_and_other_dates_are_mentioned(read):
    rows = "2020-01-31,1,2020-02-29,5\n2020-02-29,2,2020-03-31,6\n2020-03-31,3,2020-04-30,7\n"
    assert read("SPX,,VIX,\nDate,Last,Date,Last\n" + rows).loc["2020-03"].to_dict() == {"Last SPX": 3, "Last VIX": 6}
    with pytest.warns(NprlitWarning, match="'released' holds other dates"):
        read("date,a,released,b\n" + rows, columns=["a", "b"])


def test_a_header_of_several_rows(read):
    assert read_table(CASES / "header_rows.csv").iloc[0][["Close AAA", "Volume AAA"]].tolist() == [10, 100]
    merged = read(",AAA,,BBB,\ndate,ret,size,ret,size\n2020-01,1,2,3,4\n2020-02,5,6,7,8\n")
    assert list(merged) == ["AAA ret", "AAA size", "BBB ret", "BBB size"]


def test_long_and_wide_tables(read):
    same(read_table(CASES / "long_panel.csv"), read_table(CASES / "wide.csv"))
    same(read(CLEAN.T.to_csv()))
    same(read(CLEAN.reset_index().melt("date").to_csv(index=False)))
    firms = pd.concat([CLEAN.assign(permno=10001), (2 * CLEAN).assign(permno=10002)])
    same(read(firms.to_csv(), where={"permno": 10001}))
    assert read(firms.to_csv())["price 10002"].equals(2 * CLEAN["price"].rename("price 10002"))
    unnamed = firms.rename(columns={"permno": "k"}).to_csv()
    with pytest.raises(ValueError, match="by="):
        read(unnamed)
    assert list(read(unnamed, by="k", columns=["ret"])) == ["10001", "10002"]
    bank = "Country,Indicator,1990 [YR1990],1991 [YR1991],1992 [YR1992]\n"
    bank += "Peru,GDP,1,2,3\nPeru,CPI,4,5,6\nChile,GDP,7,..,9\n"
    assert list(read(bank)) == ["Peru GDP", "Peru CPI", "Chile GDP"]
    assert list(read(bank, where={"Country": "Peru"})["CPI"]) == [4, 5, 6]


def test_an_unlabelled_row_of_averages_is_left_out(read):
    with pytest.warns(NprlitWarning, match="Left out line 32"):
        same(read(TEXT + f",{CLEAN['ret'].mean():.4f},{CLEAN['price'].mean():.2f}\n"))
