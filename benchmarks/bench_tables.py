"""`read_table` on CSV files. pandas is told the layout, whereas we work it out and check every cell."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import Case, Peer

from nprlit import read_table

FOLDER = TemporaryDirectory()


def csv_case(name, rows, frequency, target=None):
    path, dates = Path(FOLDER.name) / f"{rows}.csv", pd.date_range("1926", periods=rows, freq=frequency, name="date")
    values = np.random.default_rng(0).normal(size=(rows, 15)).round(6)
    pd.DataFrame(values, dates, [f"x{k}" for k in range(15)]).to_csv(path)
    plain = Peer("pandas.read_csv", partial(pd.read_csv, path, index_col=0, parse_dates=True), target)
    return Case(f"A century of {name} data: {rows:,} rows, 15 columns", partial(read_table, path), peers=(plain,))


def cases() -> list[Case]:
    return [csv_case("monthly", 1200, "ME", 1 / 20), csv_case("daily", 26_000, "B")]
