"""The one place where a test reads an AnnData. Everything past here sees columns and a `Matrix`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._design import is_numeric
from .._matrix import Matrix, open_matrix
from .._store import Settings, require_anndata
from .._utils.messages import counted, not_found

IF_THEY_ARE_COUNTS = "If these are counts that were never normalised or logged, set values='counts'."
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
    name: str  # of the matrix, for messages
    obs: Columns
    genes: pd.Index
    log_base: float | None  # of a logarithm that scanpy recorded, perhaps for another matrix
    is_x: bool
    was_transformed: bool  # scanpy recorded a step on X, or the counts seem to be elsewhere
    alternatives: list[str]  # the arguments that name other matrices

    @property
    def how_to_pass_counts(self) -> str:
        where = " or ".join(self.alternatives) or "layer="
        if self.is_x:
            return f"Pass the counts, or their log-normalised values, in X or through {where}"
        elsewhere = f", such as {where} or X" if self.alternatives else ", such as X"
        return f"Pass the counts, or their log-normalised values, from another matrix than {self.name}{elsewhere}"

    @property
    def ways_out(self) -> str:
        """What to do about values that were ranked as given."""
        return f"{self.how_to_pass_counts}, or set match_depth=False. {IF_THEY_ARE_COUNTS}"

    def sizes(self, key: str | None, used: np.ndarray) -> np.ndarray | None:
        """The user's size factors."""
        if key is None:
            return None
        column = self.obs[key]
        if not is_numeric(column):
            raise TypeError(f"size_factor_key={key!r} must hold numbers, not {column.dtype}.")
        sizes = column.to_numpy(float, na_value=np.nan)
        n_bad = np.count_nonzero(used & ~(np.isfinite(sizes) & (sizes >= 0)))
        if n_bad:
            raise ValueError(
                f"{key!r} is missing, negative or infinite for {counted(int(n_bad), 'cell')}. Fix or filter them."
            )
        return sizes

    def recorded_depths(self) -> pd.Series | None:
        """Each cell's depth as quality control recorded it, before any correction or loss of genes."""
        columns = (self.obs[name] for name in _DEPTH_COLUMNS if name in self.obs)
        usable = (column for column in columns if column.dtype.kind in "iuf" and column.notna().any())
        return next((column.astype(float) for column in usable), None)

    def mask(self, mask_var: Any, adata: AnnData) -> np.ndarray:
        """The genes to test."""
        if mask_var is None:
            return np.ones(len(self.genes), bool)
        if isinstance(mask_var, str):
            mask_var = self._flags(mask_var, adata)
        elif isinstance(mask_var, pd.Series) and not mask_var.index.equals(self.genes):
            mask_var = self._aligned(mask_var)
        mask = np.array(mask_var.tolist() if isinstance(mask_var, pd.Series) else mask_var)
        if mask.dtype != bool or mask.shape != (len(self.genes),):
            raise ValueError(
                f"mask_var must be True or False for each of the {len(self.genes):,} genes, or name such a column "
                f"of var. It holds {mask.size:,} values of type {mask.dtype}."
            )
        if not mask.any():
            raise ValueError("mask_var selects no gene.")
        return mask

    def _flags(self, name: str, adata: AnnData) -> pd.Series:
        if self.name != "adata.raw":
            return Columns(adata.var, "var")[name]
        raw_var = Columns(adata.raw.var, "raw.var")
        if name in raw_var:
            return raw_var[name]
        return self._aligned(Columns(adata.var, "var or raw.var")[name].set_axis(np.asarray(adata.var_names, object)))

    def _aligned(self, mask: pd.Series) -> pd.Series:
        """Match flags to genes by name. Those of adata.var do not choose the genes that only adata.raw has."""
        if mask.index.is_unique and self.genes.isin(mask.index).all():
            return mask[self.genes]
        if self.name == "adata.raw" and mask.index.is_unique and mask.index.isin(self.genes).all():
            return mask.reindex(self.genes, fill_value=False)
        if isinstance(mask.index, pd.RangeIndex):
            return mask
        raise ValueError(
            f"The index of mask_var does not hold the gene names of {self.name}. Pass an array in its order."
        )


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
    if not len(adata.obs.columns):
        raise KeyError(
            "adata.obs has no columns, and the test needs the subjects and their conditions there. "
            "For a modality of a MuData, mdata.push_obs() copies them from mdata.obs."
        )
    alternatives = [f"layer={name!r}" for name in layers if name != settings.layer]
    if adata.raw is not None and not settings.use_raw:
        alternatives.append("use_raw=True")
    try:
        values = owner.X if settings.layer is None else adata.layers[settings.layer]
    except KeyError:  # a backed file without X
        values = None
    if values is None:
        choices = " or ".join(alternatives) or "there are no layers"
        raise ValueError(f"adata.X is None. Name the values to test: {choices}.")

    is_x = settings.layer is None and not settings.use_raw
    other_name = "adata.raw" if settings.use_raw else f"the layer {settings.layer!r}"
    logged = adata.uns.get("log1p")
    records = ("log1p" in adata.uns, "pearson_residuals_normalization" in adata.uns, "std" in adata.var.columns)
    return Inputs(
        matrix=open_matrix(values),
        name="X" if is_x else other_name,
        obs=Columns(adata.obs),
        genes=pd.Index(np.asarray(owner.var_names, object), object),
        log_base=float(logged.get("base") or np.e) if isinstance(logged, Mapping) else None,
        is_x=is_x,
        was_transformed=is_x and (any(records) or adata.raw is not None),
        alternatives=alternatives,
    )
