"""The one place where an AnnData is read. Everything past here sees columns and a `Matrix`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ._design import is_numeric
from ._matrix import Matrix, open_matrix
from ._messages import listing, not_found
from ._settings import Settings

_DEPTH_COLUMNS = ("total_counts", "n_counts", "nCount_RNA")


class Columns(Mapping[str, pd.Series]):
    """The columns of obs or var, read one at a time, since under `read_lazy` they are on disk."""

    def __init__(self, table: Any, name: str = "obs") -> None:
        self._table, self._name = table, name

    def __iter__(self) -> Iterator[str]:
        return iter(self._table.columns)

    def __len__(self) -> int:
        return len(self._table.columns)

    def __contains__(self, name: object) -> bool:
        return name in list(self._table.columns)

    def __getitem__(self, name: str) -> pd.Series:
        if name not in self:
            raise KeyError(not_found(name, f"a column of {self._name}", self))
        table = self._table[[name]]
        if len(table.columns) > 1:
            raise ValueError(f"{self._name} has several columns named {name!r}. Rename or drop the others.")
        return (table if isinstance(table, pd.DataFrame) else table.to_memory())[name].reset_index(drop=True)


@dataclass(frozen=True)
class Inputs:
    """The data of a call."""

    matrix: Matrix
    obs: Columns
    var: Columns
    genes: pd.Index
    log_base: float | None  # of the logarithm that scanpy recorded for X
    rescaled: bool  # scanpy recorded scaling or residuals
    alternatives: str  # other matrices that might hold the counts

    @property
    def how_to_pass_counts(self) -> str:
        return f"Pass the counts, or their log-normalised values, in X or through {self.alternatives or 'layer='}"

    def sizes(self, key: str | None, used: np.ndarray) -> np.ndarray | None:
        """The user's size factors."""
        if key is None:
            return None
        column = self.obs[key]
        if not is_numeric(column):
            raise TypeError(f"size_factor_key={key!r} must hold numbers, not {column.dtype}.")
        sizes = column.to_numpy(float, na_value=np.nan)
        if (bad := used & ~(np.isfinite(sizes) & (sizes >= 0))).any():
            raise ValueError(f"{key!r} is missing, negative or infinite for {bad.sum():,} cells. Mend or filter them.")
        return sizes

    def recorded_depth(self) -> float | None:
        """The typical depth that quality control recorded, before any genes were dropped."""
        columns = (self.obs[name] for name in _DEPTH_COLUMNS if name in self.obs)
        return next((float(c.median()) for c in columns if c.dtype.kind in "iuf" and c.notna().any()), None)

    def mask(self, mask_var: Any) -> np.ndarray:
        """The genes to test."""
        if mask_var is None:
            return np.ones(len(self.genes), bool)
        mask = self.var[mask_var] if isinstance(mask_var, str) else mask_var
        if mask is mask_var and isinstance(mask, pd.Series) and not mask.index.equals(self.genes):
            if mask.index.is_unique and self.genes.isin(mask.index).all():
                mask = mask[self.genes]
            elif not isinstance(mask.index, pd.RangeIndex):
                raise ValueError("The index of mask_var does not hold the gene names. Pass an array in var order.")
        mask = np.array(mask.tolist() if isinstance(mask, pd.Series) else mask)
        if mask.dtype != bool or mask.shape != (len(self.genes),):
            raise ValueError(
                f"mask_var must be True or False for each of the {len(self.genes):,} genes, or name such a column "
                f"of var. It holds {mask.size:,} values of type {mask.dtype}."
            )
        if not mask.any():
            raise ValueError("mask_var selects no gene.")
        return mask


def require_anndata(adata: object) -> None:
    """Refuse other containers, and point a MuData's user to its modalities."""
    if hasattr(adata, "mod") and not isinstance(adata, pd.DataFrame):
        raise TypeError(f"Pass one modality of the MuData, as mdata[name], out of {listing(adata.mod)}.")
    if not isinstance(adata, AnnData):
        raise TypeError(f"adata must be an AnnData, not {type(adata).__name__}.")


def read_inputs(adata: AnnData, settings: Settings) -> Inputs:
    """Pick the matrix that the settings name."""
    require_anndata(adata)
    layers = [name for name in adata.layers if name is not None]
    owner: Any = adata.raw if settings.use_raw else adata
    if owner is None:
        raise ValueError("use_raw=True, but adata.raw is not set.")
    if settings.layer is not None and settings.layer not in layers:
        raise KeyError(not_found(settings.layer, "a layer", layers))
    if 0 in owner.shape:
        raise ValueError(f"adata has no {'genes' if adata.n_obs else 'cells'}: its shape is {owner.shape}.")
    others = [f"layer={name!r}" for name in layers if name != settings.layer]
    others += ["use_raw=True"] * (adata.raw is not None and not settings.use_raw)
    try:
        values = owner.X if settings.layer is None else adata.layers[settings.layer]
    except KeyError:  # A backed file without X.
        values = None
    if values is None:
        raise ValueError(f"adata.X is None. Name the values to test: {' or '.join(others) or 'there are no layers'}.")
    is_x = settings.layer is None and not settings.use_raw
    logged = adata.uns.get("log1p") if settings.layer is None else None
    rescaled = is_x and (
        "pearson_residuals_normalization" in adata.uns or logged is not None or "std" in adata.var.columns
    )
    return Inputs(
        open_matrix(values),
        Columns(adata.obs),
        Columns(owner.var, "raw.var" if settings.use_raw else "var"),
        pd.Index(np.asarray(owner.var_names, object), object),
        float(logged.get("base") or np.e) if isinstance(logged, Mapping) else None,
        rescaled,
        " or ".join(others),
    )
