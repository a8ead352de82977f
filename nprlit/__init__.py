"""Nonparametric predictive regression, written as a book of notebooks."""

import ast
from functools import cache
from importlib import import_module
from importlib.resources import files
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import datasets as datasets
    from .api import *  # noqa: F403


@cache
def _homes() -> dict[str, str]:
    """The module of each public name, read from the imports in api.py without running them."""
    tree = ast.parse((files(__name__) / "api.py").read_text("utf-8"))
    imports = [node for node in tree.body if isinstance(node, ast.ImportFrom)]
    return {alias.name: "." * node.level + (node.module or "") for node in imports for alias in node.names}


def __getattr__(name: str) -> Any:
    """Load each public name (see api.py) on first use, so that nobody waits for what they do not need."""
    if name == "__all__":
        return ["datasets", *sorted(_homes())]
    if name in _homes():
        return getattr(import_module(_homes()[name], __name__), name)
    if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return ["__version__", *__getattr__("__all__")]
