"""The stored format, written and read in one place. docs/results.md describes it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._utils.in_memory import check_key, detach_view
from .._utils.messages import inform, listing, not_found
from .._utils.names import savable_names
from ._entries import entries_of, incomplete, is_result, own_entries
from ._frames import in_memory, restored, storable
from ._legacy import upgraded
from ._levels import LevelStore
from ._result import Fingerprint, Result, Table
from ._scanpy import scanpy_arrays, varm_table
from ._settings import Settings
from ._stored_design import StoredDesign

FORMAT_VERSION = 3
DEFAULT_KEY = "rank_genes_ulv"
_FRAMES = ("samples", "skipped", "cells_left_out")  # Any other table is that of a later tool.
_NOT_LOADED = ("levels", "names", "scores", "logfoldchanges", "pvals", "pvals_adj")


def require_anndata(adata: object) -> None:
    """Refuse other containers, and point a MuData's user to its modalities."""
    if hasattr(adata, "mod") and not isinstance(adata, pd.DataFrame):
        raise TypeError(
            f"Pass one modality of the MuData, as mdata[name], out of {listing(adata.mod)}. "
            "mdata.push_obs() gives it the columns of mdata.obs."
        )
    if not isinstance(adata, AnnData):
        raise TypeError(f"adata must be an AnnData, not {type(adata).__name__}.")


def check_writable(adata: AnnData, key: object, copy: bool = False) -> None:
    """Refuse at the start what could not be stored at the end."""
    require_anndata(adata)
    if not isinstance(key, str) or not is_result(adata.uns.get(key)):
        check_key(key)
    if adata.isbacked and (adata.is_view or copy):
        raise ValueError(
            f"A {'view' if adata.is_view else 'copy'} of a backed AnnData cannot hold a result. Pass the whole object "
            "with copy=False, choosing with split_by, groups and mask_var, or load it with .to_memory()."
        )


def write_result(adata: AnnData, key: str, result: Result) -> None:
    """Store a result. All is built first, so that a failure leaves an earlier one as it was."""
    stored, main_columns = _stored(result), varm_table(result, adata.var_names)
    for note in detach_view(adata):
        inform(note)
    adata.varm[key] = main_columns
    adata.uns[key] = stored


def write_extra(adata: AnnData, key: str, name: str, table: pd.DataFrame) -> None:
    """Keep a later tool's table beside the result that it was made from."""
    for note in detach_view(adata):
        inform(note)
    # A column of symbols has the user's name for it, which a file may hold only as a value.
    adata.uns[key] = {
        **adata.uns[key],
        name: storable(table.set_axis(savable_names(table.columns), axis=1)),
        f"{name}_columns": np.array(list(map(str, table.columns)), object),
    }


def read_result(adata: AnnData, key: str) -> Result:
    """Open a stored result."""
    require_anndata(adata)
    ours = [name for name, value in adata.uns.items() if is_result(value)]
    if key not in ours:
        raise KeyError(f"{not_found(key, 'a ulvpy result in adata.uns', ours)} Run ulvpy.tl.rank_genes_ulv first.")
    given = adata.uns[key]
    version = int(in_memory(given.get("ulvpy_format", FORMAT_VERSION)))
    if version > FORMAT_VERSION:
        raise ValueError(
            f"adata.uns[{key!r}] is in stored format {version}, which is newer than this ulvpy reads "
            f"({FORMAT_VERSION}). Upgrade ulvpy."
        )
    own = own_entries(given, key) if version == FORMAT_VERSION else upgraded(given, version, adata.obs, key)
    stored = {name: in_memory(value) for name, value in own.items() if name not in _NOT_LOADED}
    params, tables = stored["params"], [name for name, value in stored.items() if isinstance(value, pd.DataFrame)]
    result = Result(
        settings=Settings.from_stored(params),
        genes=pd.Index(np.asarray(stored["genes"], object), object),
        table=Table.from_stored(stored["table"]),
        omnibus=Table.from_stored(stored["omnibus"]) if "omnibus" in stored else None,
        levels=LevelStore(own["levels"]) if "levels" in own else None,
        values=str(params["values"]),
        depth_matched=bool(params["depth_matched"]),
        notes=list(stored["notes"]),
        design=StoredDesign.from_stored(stored["design"]),
        version=str(stored["ulvpy_version"]),
        fingerprint=Fingerprint(**stored["fingerprint"]) if "fingerprint" in stored else None,
        extras={name: _extra(stored, name) for name in tables if name not in _FRAMES},
        **{name: restored(stored[name]) for name in _FRAMES},
    )
    for table in filter(None, (result.table, result.omnibus)):
        n_tests, n_genes = len(table.tests), len(result.genes)
        if (table.values.shape, table.status.shape) != ((n_tests, len(table.columns), n_genes), (n_tests, n_genes)):
            raise incomplete(key, "its values do not fit its comparisons, columns and genes")
    if (len(result.design.hypotheses), len(result.design.variables)) != (len(result.table.tests), len(result.samples)):
        raise incomplete(key, "its design does not fit its comparisons and samples")
    return result


def _extra(stored: dict[str, Any], name: str) -> pd.DataFrame:
    table, columns = restored(stored[name]), list(stored.get(f"{name}_columns", ()))
    return table.set_axis(columns, axis=1) if savable_names(columns) == list(table.columns) else table


def _stored(result: Result) -> dict[str, Any]:
    params = {"groupby": result.main_variable, "reference": "rest", "layer": None} | result.settings.stored()
    params["values"], params["depth_matched"] = result.values, result.depth_matched
    params["variables"] = np.array(result.design.defining, object)
    params["scale"] = result.table.tests["scale"].iloc[0]
    stored = {
        "ulvpy_format": FORMAT_VERSION,
        "ulvpy_version": result.version,  # for people: readers go by the format alone
        "params": params,
        "genes": result.genes.to_numpy(object),
        "design": result.design.stored(),
        "table": result.table.stored(),
        "notes": np.array(result.notes, object),
        **{name: storable(getattr(result, name)) for name in _FRAMES},
        **scanpy_arrays(result),
    }
    if result.omnibus is not None:
        stored["omnibus"] = result.omnibus.stored()
    if result.fingerprint is not None:
        stored["fingerprint"] = result.fingerprint._asdict()
    if result.levels is not None:
        stored["levels"] = dict(result.levels.stored)
    return stored | {"entries": np.array(entries_of(stored), object)}
