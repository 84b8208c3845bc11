"""Rank-based differential expression across subjects, for scanpy."""

from importlib import import_module, metadata
from types import ModuleType
from typing import TYPE_CHECKING

from . import datasets, get, pp, tl
from ._messages import ULVWarning

if TYPE_CHECKING:
    from . import pl

__all__ = ["ULVWarning", "datasets", "get", "pl", "pp", "tl"]
__version__ = metadata.version("ulvpy")


def __getattr__(name: str) -> ModuleType:
    # matplotlib is slow to import, and a pipeline may never plot.
    if name == "pl":
        return import_module("ulvpy.pl")
    raise AttributeError(f"module 'ulvpy' has no attribute {name!r}")
