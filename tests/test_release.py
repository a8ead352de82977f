"""Programs written against release 0.1.0 keep working, and what they stored still opens.

tests/release/ was made by commit 2d7001f: its `interface()`; pickles of its fitted models and results on synthetic
data, each with an expression and the value that it gave; and its CSV files.
"""

import dataclasses
import inspect
import json
import lzma
import pickle
import pkgutil
import re
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy
from sklearn.base import BaseEstimator, clone

import nprlit

RELEASE = Path(__file__).parent / "release"
WITH_SPLINES = ("DemandSystem", "DemandBootstrap")


def arguments(item):
    """Each argument's name, marked * if it must be named and = if it may be left out."""
    marks = {
        inspect.Parameter.KEYWORD_ONLY: "*",
        inspect.Parameter.VAR_KEYWORD: "**",
        inspect.Parameter.VAR_POSITIONAL: "**",
    }
    parameters = inspect.signature(item).parameters.values()
    return " ".join(marks.get(p.kind, "") + p.name + "=" * (p.default is not p.empty) for p in parameters)


def described(path, item):
    if not (inspect.isfunction(item) or (inspect.isclass(item) and item.__module__.startswith("nprlit"))):
        return {path: ""}
    found = {path: "" if inspect.isclass(item) and issubclass(item, Exception) else arguments(item)}
    if inspect.isclass(item):
        ours = {name for kind in item.__mro__ if kind.__module__.startswith("nprlit") for name in vars(kind)}
        ours |= {field.name for field in dataclasses.fields(item)} if dataclasses.is_dataclass(item) else set()
        for name in ours:
            member = getattr(item, name, None)
            if not name.startswith("_") and not name.endswith("_request"):
                found[f"{path}.{name}"] = (
                    arguments(member) if inspect.isfunction(member) or inspect.ismethod(member) else ""
                )
    return found


def interface():
    """Every module's names, their arguments and members, the commands' flags and the make targets."""
    found = dict.fromkeys((f"nprlit.{name}" for name in nprlit.__all__), "")
    for module in pkgutil.walk_packages(nprlit.__path__, "nprlit."):
        if not module.name.endswith((".api", "_modidx", "__main__")):
            loaded = import_module(module.name)
            for name in getattr(loaded, "__all__", []):
                found |= described(f"{module.name}.{name}", getattr(loaded, name))
    for command, parser in import_module("nprlit.reports.cli")._parser()._actions[-1].choices.items():
        found |= {f"nprlit {command} {flag}": "" for flag in re.findall(r"\[(--[a-z-]+)", parser.format_usage())}
    makefile = (Path(nprlit.__file__).parents[1] / "Makefile").read_text("utf-8")
    return found | {f"make {target}": "" for target in re.findall(r"^([a-z]+):", makefile, re.MULTILINE)}


def accepts(new, old):
    """Whether every call that was valid for the old arguments is valid for the new."""
    new, old = new.split(), old.split()
    placed = [[name.rstrip("=") for name in names if name[0] != "*"] for names in (new, old)]
    needed = [{name.lstrip("*") for name in names if name[-1] != "=" and name[:2] != "**"} for names in (new, old)]
    every = [{name.strip("*=") for name in names} for names in (new, old)]
    return placed[0][: len(placed[1])] == placed[1] and needed[0] <= needed[1] and every[0] >= every[1]


def test_the_comparison_of_arguments_can_fail():
    assert accepts("a b= c= *d=", "a b=") and accepts("a= b=", "a *b=")
    assert not any(accepts(new, "a b=") for new in ("a", "a b", "a *b=", "a c= b=", "a b= *c"))


def test_every_released_name_argument_flag_and_target_remains():
    released, today = json.loads((RELEASE / "interface.json").read_text("utf-8")), interface()
    assert len(released) > 500
    assert [name for name in released if name not in today] == []
    assert {name: today[name] for name, old in released.items() if old and not accepts(today[name], old)} == {}


def stored():
    return pickle.loads(lzma.decompress((RELEASE / "pickles.xz").read_bytes()))


def pytest_generate_tests(metafunc):
    if "name" in metafunc.fixturenames:
        newer = np.lib.NumpyVersion(scipy.__version__) >= "1.18.0"
        reason = "SciPy 1.18 cannot read the splines that its older versions wrote; see docs/conventions.md"
        unreadable = pytest.mark.xfail(newer, reason=reason, raises=AttributeError, strict=True)
        names = [pytest.param(name, marks=[unreadable] * (name in WITH_SPLINES)) for name in stored()["stored"]]
        metafunc.parametrize("name", names)


def test_a_released_pickle_opens_whole(name):
    contents = stored()
    data, expression, expected = contents["stored"][name]
    it = pickle.loads(data)
    names = {"it": it, "at": pd.DataFrame(contents["rows"]), "np": np}
    np.testing.assert_allclose(np.asarray(eval(expression, names), float), expected, rtol=1e-6, atol=1e-10)
    again = pickle.dumps(it)
    assert repr(it) == repr(pickle.loads(again)) and b"scipy.interpolate" not in again
    np.testing.assert_array_equal(eval(expression, names | {"it": pickle.loads(again)}), eval(expression, names))
    if isinstance(it, BaseEstimator):
        assert repr(clone(it)) == repr(it)


def test_the_released_columns_come_first_and_released_tables_are_known_as_ours(tmp_path):
    stocks = nprlit.datasets.us_stocks().loc["1990":]
    result = nprlit.assess(stocks["excess_return"], stocks["tbl"], models=["linear"], n_draws=19)
    for file, table in (("assessment.csv", "table"), ("forecasts.csv", "forecasts")):
        released = list(pd.read_csv(shutil.copy(RELEASE / file, tmp_path)))
        result.to_csv(tmp_path / file, table)
        assert list(pd.read_csv(tmp_path / file))[: len(released)] == released
    released = list(pd.read_csv(RELEASE / "ledger.csv"))
    assert import_module("nprlit.papers.ledger").COLUMNS[: len(released)] == released
