"""Nonparametric predictive regression, written as a book of notebooks."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import datasets as datasets
    from .api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    """Load the public names (see nbs/api.ipynb) on first use, so that importing the package is quick."""
    if name == "__all__":
        return ["datasets", *import_module(".api", __name__).__all__]
    if name.isidentifier() and not name.startswith("_"):
        if find_spec(f"{__name__}.{name}"):
            return import_module(f".{name}", __name__)
        if name in __getattr__("__all__"):
            return getattr(import_module(".api", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return ["__version__", *__getattr__("__all__")]
