"""Dense, sparse, backed and Dask storage, read as blocks of plain arrays. Nothing here knows of counts."""

from __future__ import annotations

from typing import Any

from ._base import Matrix, tasks_by_sample
from ._blocks import Arrays, Block
from ._digests import mixed, value_digests
from ._disk import DiskMatrix
from ._memory import in_memory

__all__ = ["Arrays", "Block", "Matrix", "mixed", "open_matrix", "tasks_by_sample", "value_digests"]


def open_matrix(values: Any) -> Matrix:
    """Wrap whatever an AnnData holds as its matrix."""
    if values.dtype.kind not in "biuf":
        raise TypeError(f"The matrix holds {values.dtype} values, but real numbers are needed.")
    if hasattr(values, "__dask_graph__"):
        from ._dask import DaskMatrix

        return DaskMatrix(values)
    if hasattr(values, "group"):
        return DiskMatrix(values)
    return in_memory(values)
