"""Compiled code and parallel work: caching, seeds, and other people's pools."""

import ast
import inspect
import os
import pkgutil
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from numba.extending import is_jitted

import nprlit


def python(code, folder):
    environment = os.environ | {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_compiled_functions_take_from_our_other_modules_only_what_the_cache_follows():
    modules = [import_module(module.name) for module in pkgutil.walk_packages(nprlit.__path__, "nprlit.")]
    functions = {value.py_func for module in modules for value in vars(module).values() if is_jitted(value)}
    assert len(functions) > 10
    for function in functions:
        source = ast.parse(Path(inspect.getfile(function)).read_text("utf-8"))
        imports = [node for node in source.body if isinstance(node, ast.ImportFrom)]
        ours = [node for node in imports if node.level or node.module.startswith("nprlit")]
        borrowed = {alias.asname or alias.name for node in ours for alias in node.names}
        used = inspect.getclosurevars(function).globals
        assert all(is_jitted(used[name]) for name in borrowed & set(used)), function


def test_a_change_in_a_callees_file_reaches_its_callers(tmp_path):
    def define(name, imports, result):
        header = f"from nprlit.core.compiling import compiled\n{imports}\n"
        (tmp_path / f"{name}.py").write_text(f"{header}@compiled\ndef {name}(x):\n    return {result}\n")

    define("middle", "from inner import inner", "inner(x)")
    define("outer", "from middle import middle", "middle(x)")
    call = f"import sys; sys.path.append({str(Path(nprlit.__file__).parents[1])!r})\nfrom outer import outer\n"
    for result, expected in (("x + 1", "4 0"), ("x + 2", "5 0"), ("x + 2", "5 1")):
        define("inner", "", result)
        assert python(f"{call}print(outer(3), outer.stats.cache_hits.total())", tmp_path).strip() == expected


def test_a_changed_kernel_is_not_served_from_the_cache(tmp_path):
    shutil.copytree(Path(nprlit.__file__).parent, tmp_path / "nprlit", ignore=shutil.ignore_patterns("__pycache__"))
    fit = """
import numpy as np
from nprlit.core.smoother import Smoother
print(Smoother(np.arange(3.0)[:, None], np.ones(1), 0).fit_at(np.array([0.0, 1, 4]), np.zeros((1, 1)))[0][0])
"""
    assert float(python(fit, tmp_path)) == pytest.approx(0.65899, abs=1e-5)
    assert list(tmp_path.rglob("*.nbi"))
    source = tmp_path / "nprlit/core/kernels.py"
    source.write_text(source.read_text("utf-8").replace("row[j] += 0.5 * (", "row[j] += 1.00 * ("), "utf-8")
    weights = np.exp([0, -1, -4])
    assert float(python(fit, tmp_path)) == pytest.approx(weights @ [0, 1, 4] / weights.sum())


SQUARE = "from nprlit.core.compiling import compiled\n@compiled\ndef square(x):\n    return x * x\n"
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""


def square_in(folder, before=""):
    if not (folder / "loop.py").exists():
        (folder / "loop.py").write_text(SQUARE)
    root = str(Path(nprlit.__file__).parents[1])
    return python(
        f"import sys; sys.path.append({root!r})\n{before}\nimport loop; print(loop.square(3))", folder
    ).strip()


def test_with_no_folder_for_compiled_code_it_runs_uncached(tmp_path, monkeypatch):
    (tmp_path / "__pycache__").write_text("a file, so that no folder can be made here")
    for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    assert square_in(tmp_path) == "9" and not list(tmp_path.rglob("*.nbi"))


def test_a_full_disk_or_a_damaged_cache_costs_only_time(tmp_path):
    assert square_in(tmp_path, FULL_DISK) == "9" and not list(tmp_path.rglob("*.nbc"))
    assert square_in(tmp_path) == "9"
    (stored,) = tmp_path.rglob("*.nbc")
    stored.write_bytes(stored.read_bytes()[:100])
    assert square_in(tmp_path) == "9"


@pytest.mark.parametrize("prefer", ["threads", "processes"])
def test_the_seed_alone_governs_parallel_draws(prefer):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    serial, parallel = (
        nprlit.run_replications(lambda rng: rng.normal(size=3), 20, 7, jobs, prefer=prefer) for jobs in (1, 2)
    )
    assert np.array_equal(serial, parallel) and len(np.unique(serial)) == 60
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


def test_fits_run_inside_a_users_own_pools():
    code = """
import multiprocessing
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from nprlit import KernelRegression

def fit(_):
    X = np.random.default_rng(0).uniform(size=(200, 1))
    return KernelRegression().fit(X, np.sin(6 * X[:, 0]) + np.cos(1000 * X[:, 0])).cv_score_

first = fit(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    forked = pool.map(fit, range(2))
with ThreadPoolExecutor(2) as pool:
    threaded = list(pool.map(fit, range(2)))
print(forked + threaded == [first] * 4)
"""
    assert python(code, Path(nprlit.__file__).parents[1]).strip() == "True"


def test_a_progress_bar_appears_only_once_it_is_due(tmp_path, monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    work = """
import sys
from nprlit.core import replications
sys.stderr = sys.stdout
for label, replications._DELAY in (("short", 1e9), ("long", 0)):
    with replications.progress(label, 9) as bar:
        bar.update(4)
"""
    shown = python(f"import sys; sys.path.append({str(Path(nprlit.__file__).parents[1])!r}){work}", tmp_path)
    assert "long" in shown and "4/9" in shown and "short" not in shown
