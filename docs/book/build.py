"""Build the book as a site, offline and from the notebooks' stored outputs: python docs/book/build.py [FOLDER]."""

import inspect
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from sklearn.base import BaseEstimator
from sphinx.cmd.build import build_main

import nprlit

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
MANUAL = ("your-data", "assess", "conventions", "data", "scorecard", "performance", "contributing")
LONGEST_SHOWN = 14  # lines of exported code


def toctree(entries: list[str], caption: str = "") -> str:
    """Entries for the sidebar alone, since each page lists its parts in its own words."""
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return "\n```{toctree}\n" + options + "\n" + "\n".join(entries) + "\n```\n"


def fold(cell: nbformat.NotebookNode, tag: str, what: str) -> None:
    cell.metadata["tags"] = [tag]
    cell.metadata["mystnb"] = {"code_prompt_show": f"Show {what}", "code_prompt_hide": f"Hide {what}"}


def for_reading(cell: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """The cell without nbdev's directives, and folded or hidden if the lesson reads better so."""
    tags = cell.metadata.get("tags", [])
    if cell.cell_type == "markdown":
        if "solution" in tags:
            cell.source = f'<details class="solution"><summary>Show the answer</summary>\n\n{cell.source}\n\n</details>'
        return cell
    exported = "#| export" in cell.source
    lines = [line for line in cell.source.splitlines() if not line.startswith("#|")]
    cell.source = "\n".join(lines)
    if "check" in tags or not lines:
        cell.metadata["tags"] = ["remove-cell"]
    elif "solution" in tags:
        fold(cell, "hide-cell", "a solution in code")
    elif lines[0].startswith(("import ", "from ")) and not cell.outputs:
        fold(cell, "hide-input", "the module's imports" if exported else "the set-up")
    elif exported and len(lines) > LONGEST_SHOWN:
        names = [line.split()[1].split("(")[0].strip(":") for line in lines if line.startswith(("def ", "class "))]
        fold(cell, "hide-input", f"the code of {', '.join(names)}" if names else "the code")
    return cell


def stage_notebooks(source: Path) -> list[str]:
    """Copy the notebooks and the chapters' pages, and return the chapters."""
    for path in [ROOT / "nbs/index.ipynb", *ROOT.glob("nbs/[!.]*/*.ipynb")]:
        notebook = nbformat.read(path, 4)
        notebook.cells = [for_reading(cell) for cell in notebook.cells]
        copy = source / path.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, copy)
    pages = sorted(ROOT.glob("nbs/*/README.md"))
    for page in pages:
        notebooks = sorted(path.stem for path in page.parent.glob("*.ipynb"))
        (source / page.relative_to(ROOT)).write_text(page.read_text("utf-8") + toctree(notebooks), "utf-8")
    return [f"nbs/{page.parent.name}/README" for page in pages]


def reference_page(name: str, item: object) -> str:
    """A class shows the members that are ours, and none of scikit-learn's."""
    title = f"{name.removeprefix('nprlit.')}\n{'=' * len(name)}\n\n"
    if inspect.isfunction(item):
        return f"{title}.. autofunction:: {name}\n"
    if not inspect.isclass(item):
        return f"{title}.. code-block:: python\n\n   {item!r}\n"
    ours = [kind for kind in item.__mro__ if kind.__module__.startswith("nprlit.")]
    members = {key for kind in ours for key, value in vars(kind).items() if key[0] != "_" and inspect.getdoc(value)}
    members = {key for key in members if callable(getattr(item, key)) or isinstance(getattr(item, key), property)}
    members -= {key for key in members if issubclass(item, BaseEstimator) and key.startswith("set_")}
    return f"{title}.. autoclass:: {name}\n" + (f"   :members: {', '.join(sorted(members))}\n" if members else "")


def stage_reference(source: Path) -> None:
    folder = source / "reference"
    folder.mkdir()
    names = {f"nprlit.{name}": getattr(nprlit, name) for name in nprlit.__all__ if name != "datasets"}
    names |= {f"nprlit.datasets.{name}": getattr(nprlit.datasets, name) for name in nprlit.datasets.__all__}
    for name, item in names.items():
        (folder / f"{name}.rst").write_text(reference_page(name, item), "utf-8")
    listing = "\n".join(f"   {name}" for name in sorted(names, key=str.lower))
    (folder / "index.rst").write_text(f"Reference\n=========\n\n.. toctree::\n   :maxdepth: 1\n\n{listing}\n", "utf-8")


def stage(source: Path) -> None:
    """Lay out everything that Sphinx reads, as it lies in the repository, so that the links between pages hold."""
    shutil.copytree(ROOT / "docs", source / "docs", ignore=shutil.ignore_patterns("book"))
    shutil.copy(ROOT / "CITATION.cff", source)
    chapters = stage_notebooks(source)
    stage_reference(source)
    contents = toctree(["nbs/index", *chapters], "The book")
    contents += toctree([*(f"docs/{page}" for page in MANUAL), "reference/index"], "The manual")
    (source / "index.md").write_text((ROOT / "README.md").read_text("utf-8") + contents, "utf-8")


def main(out: str = "build/book") -> int:
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        stage(source)
        options = ["-q", "--fail-on-warning", "-c", str(HERE), "-d", str(Path(scratch, "doctrees"))]
        status = build_main([*options, str(source), str(Path(out, "html"))])
    if not status:
        print(f"Open {Path(out, 'html', 'index.html')}")
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
