"""Rank-based differential expression across subjects, for scanpy."""

from importlib import import_module, metadata
from types import ModuleType
from typing import TYPE_CHECKING

from ._utils.messages import ULVWarning

if TYPE_CHECKING:
    from . import datasets, get, pl, pp, tl

__all__ = ["ULVWarning", "datasets", "get", "pl", "pp", "tl"]
__version__ = metadata.version("ulvpy")


def __getattr__(name: str) -> ModuleType:
    # numba and matplotlib are slow to import, so each namespace loads when it is first used.
    if name in __all__:
        return import_module(f"ulvpy.{name}")
    raise AttributeError(f"module 'ulvpy' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
