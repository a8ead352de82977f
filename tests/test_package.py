"""The package as it is shipped: its structure, its wheel, its notebooks and the examples in its manual."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import nprlit

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(path for path in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), *sorted(ROOT.glob("nbs/*/README.md"))]
MAY_IMPORT = {
    "core": set(),
    "data": {"core"},
    "models": {"core"},
    "inference": {"core", "models"},
    "evaluation": {"core", "models"},
    "papers": {"core", "data", "datasets", "models", "inference", "evaluation"},
    "reports": {"core", "data", "datasets", "models", "inference", "evaluation", "papers", "__version__"},
}


def without(*names):
    return {name: value for name, value in os.environ.items() if name not in names}


def run(*command, **options):
    return subprocess.run([sys.executable, *map(str, command)], capture_output=True, text=True, **options)


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), f"nprlit.{path.parent.name}")
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("nprlit."))


def test_each_part_imports_only_the_parts_below_it():
    modules = list((ROOT / "nprlit").glob("*/*.py"))
    assert len(modules) > 20
    for path in modules:
        assert set(imported_parts(path)) <= MAY_IMPORT[path.parent.name] | {path.parent.name}, path


def test_importing_loads_nothing_heavy():
    done = run("-c", "import sys, nprlit; print({'numpy', 'numba', 'pandas'} & set(sys.modules))")
    assert done.stdout.strip() == "set()"
    done = run(
        "-c", "import sys; from nprlit import *; print({'matplotlib', 'statsmodels', 'arch'} & set(sys.modules))"
    )
    assert done.stdout.strip() == "set()"
    with pytest.raises(AttributeError, match="KernelRegresion"):
        _ = nprlit.KernelRegresion


def test_the_wheel_works_outside_the_repository(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "nprlit", source / "nprlit", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.py", "settings.ini", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    done = run("-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--target", site, source)
    assert done.returncode == 0, done.stderr
    shipped, written = (
        {p.relative_to(top) for p in (top / "nprlit").rglob("*.*") if p.suffix != ".pyc"} for top in (site, source)
    )
    assert shipped == written
    code = """
import nprlit
from dataclasses import replace
from pathlib import Path
from nprlit import *
from nprlit.papers import juhl, study
from nprlit.reports.replication import write_report
print(nprlit.__file__, len(write_report([replace(juhl.STUDY, exhibits=[juhl.section_6])], study.Run(), Path("out"))))
"""
    done = run("-c", code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)})
    assert done.stdout.split() == [str(site / "nprlit/__init__.py"), "8"], done.stderr
    assert (site / "bin/nprlit").exists()


def test_notebooks_are_committed_executed_clean_and_small():
    for path in NOTEBOOKS:
        cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
        assert all(cell.execution_count for cell in cells), path
        outputs = [output for cell in cells for output in cell.outputs]
        assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"], path
        assert path.stat().st_size < 700_000, path


def test_links_lead_somewhere():
    for path in NOTEBOOKS + PAGES:
        text = path.read_text("utf-8")
        for target in re.findall(r"\]\(([\w./-]+\.(?:ipynb|md|png|cff))[)#]", text):
            assert (path.parent / target).exists(), f"{path.name} links to {target}"


@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name)
def test_examples_in_the_manual_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(example, namespace)
    assert len(namespace) > 1


@pytest.mark.parametrize(
    ("source", "stored", "passes"),
    [
        ("1 + 1", "3", False),
        ("import matplotlib.pyplot as plt; plt.figure(figsize=(3, 2))", None, True),
    ],
    ids=["wrong output", "other figure size"],
)
def test_the_output_check_is_neither_blind_nor_jumpy(tmp_path, source, stored, passes):
    data = {"text/plain": stored or "<Figure size 640x480 with 0 Axes>"}
    outputs = [nbformat.v4.new_output("execute_result", data, execution_count=1)]
    outputs += [] if stored else [nbformat.v4.new_output("display_data", data)]
    cell = nbformat.v4.new_code_cell(
        source, execution_count=1, outputs=outputs, metadata={"tags": ["nbval-check-output"]}
    )
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), tmp_path / "one.ipynb")
    options = "--nbval-lax", "--nbval-current-env", "--nbval-sanitize-with", ROOT / "tests/nbval.cfg"
    options += "-o", f"pythonpath={shlex.quote(str(ROOT / 'tests/kernels'))}", "-p", "forked_kernels"
    done = run("-m", "pytest", *options, "one.ipynb", cwd=tmp_path, env=without("PYTEST_ADDOPTS", "MPLBACKEND"))
    assert ("1 passed" if passes else "1 failed") in done.stdout, done.stdout
    assert any("nbval-check-output" in path.read_text("utf-8") for path in NOTEBOOKS)


def test_the_tour_links_every_chapter_and_each_chapter_its_notebooks():
    tour = (ROOT / "nbs/index.ipynb").read_text("utf-8")
    for path in set(NOTEBOOKS) - {ROOT / "nbs/index.ipynb"}:
        assert f"({path.parent.name}/" in tour, path
        assert f"({path.name})" in path.with_name("README.md").read_text("utf-8"), path


def test_the_manual_lists_every_name():
    manual = (ROOT / "docs/conventions.md").read_text("utf-8")
    assert [name for name in nprlit.__all__ if f"`{name}`" not in manual] == []


def test_the_scorecard_covers_every_table_and_figure():
    page = (ROOT / "docs/scorecard.md").read_text("utf-8")
    found = [set(re.findall(r"^\| ((?:Table|Figure) [\d.]+)[ ,]", part, re.MULTILINE)) for part in page.split("\n### ")]
    assert sum(map(len, found)) == 77 and "no data" not in page


def test_every_figure_shows_in_jupyter_and_our_style_does_not_linger():
    draw = "model.plot();"
    first = "import nprlit\nmodel = nprlit.KernelRegression(bandwidth=1).fit([[0], [1], [2], [3]], [0, 1, 4, 9])\n"
    check = "import matplotlib; assert matplotlib.rcParams['axes.spines.top']"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in (first + draw, draw, check)])
    NotebookClient(notebook).execute(env=without("MPLBACKEND"))
    assert ["image/png" in str(cell.outputs) for cell in notebook.cells] == [True, True, False]
