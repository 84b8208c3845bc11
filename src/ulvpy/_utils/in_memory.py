"""Checked access to the in-memory matrix and labels of an AnnData, for preprocessing and simulation."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .codes import rows_by_code
from .messages import not_found
from .names import savable

_VALUES_PER_CHECK = 1 << 22


def matrix_name(layer: str | None, owner: str = "adata") -> str:
    """Name a matrix as the user would type it."""
    return f"{owner}.X" if layer is None else f"{owner}.layers[{layer!r}]"


def non_negative_matrix(adata: AnnData, layer: str | None, owner: str = "adata") -> Any:
    """Return the dense or sparse matrix, which must be in memory, finite and not negative."""
    if not isinstance(adata, AnnData):
        raise TypeError(f"`{owner}` must be an AnnData, not {type(adata).__name__}.")
    if adata.n_obs == 0 or adata.n_vars == 0:
        raise ValueError(f"`{owner}` has {adata.n_obs} cells and {adata.n_vars} features: it needs both.")
    layers = [name for name in adata.layers if name is not None]  # anndata 0.13 lists X as None
    if layer is not None and layer not in layers:
        raise KeyError(not_found(layer, f"a layer of {owner}", layers))
    name = matrix_name(layer, owner)
    matrix: Any = adata.X if layer is None else adata.layers[layer]
    if matrix is None:
        raise ValueError(f"{name} is None, so there are no values to read.")
    if sparse.issparse(matrix):
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        values = matrix.data
    elif isinstance(matrix, np.ndarray):
        matrix = values = np.asarray(matrix)
    else:
        raise TypeError(f"{name} is not in memory. Load it first, with `{owner} = {owner}.to_memory()`.")
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{name} holds values of type {values.dtype}, not real numbers.")
    lowest, highest = values.min(initial=0), values.max(initial=0)
    if not (np.isfinite(lowest) and np.isfinite(highest)):
        raise ValueError(f"{name} holds NaN or infinite values. Remove those cells or features first.")
    if lowest < 0:
        raise ValueError(f"{name} holds negative values (down to {lowest:g}). Raw counts are needed.")
    return matrix


def whole_counts(adata: AnnData, layer: str | None, why: str, owner: str = "adata") -> sparse.csr_array:
    """Refuse fractions, and say `why`. The array shares the input's memory where it can, and must not be changed."""
    matrix = non_negative_matrix(adata, layer, owner)
    if matrix.dtype in (np.float16, np.bool_):  # scipy has no arithmetic for these
        matrix = matrix.astype(np.float32)
    counts = sparse.csr_array(matrix)
    if (fraction := first_fraction(counts)) is not None:
        raise ValueError(f"{matrix_name(layer, owner)} holds values such as {fraction:g}, but {why}")
    return counts


def first_fraction(matrix: Any) -> float | None:
    """Return a value of a dense or sparse matrix that is not a whole number, if there is one."""
    if matrix.dtype.kind == "f":
        stored = matrix.data if sparse.issparse(matrix) else matrix.ravel(order="K")
        for start in range(0, stored.size, _VALUES_PER_CHECK):
            values = stored[start : start + _VALUES_PER_CHECK]
            fractions = values[values != np.rint(values)]
            if fractions.size:
                return float(fractions[0])
    return None


def cells_by_label(adata: AnnData, key: str, owner: str = "adata") -> tuple[dict[Any, np.ndarray], np.ndarray]:
    """Return the row numbers of each label in an ``obs`` column, and those of the cells with no label."""
    if not isinstance(key, str):
        raise TypeError(f"Expected the name of a column of {owner}.obs, not {type(key).__name__}.")
    if key not in adata.obs.columns:
        raise KeyError(not_found(key, f"a column of {owner}.obs", adata.obs.columns))
    codes, labels = pd.factorize(adata.obs[key], sort=True)
    return dict(zip(labels, rows_by_code(codes, len(labels)), strict=True)), np.flatnonzero(codes < 0)


def check_key(key_added: object) -> None:
    """Refuse a name that h5ad and zarr could not store."""
    if not isinstance(key_added, str) or "\\" in key_added or savable(key_added) != key_added:
        raise ValueError(
            f"The key must be text without a '/', so that it can be saved, not {key_added!r}. Nor can key_added be "
            "empty, hold a backslash, pass 255 bytes, or be a name that files reserve, such as '.'."
        )


def detach_view(adata: AnnData) -> list[str]:
    """Make a view an object of its own, so that no write reaches its parent. Returns a note if it was one."""
    if not adata.is_view:
        return []
    adata._init_as_actual(adata.copy())  # as scanpy does
    return ["`adata` was a view. It now holds its own data, and its parent is unchanged."]
