"""The stored format, written and read in one place. docs/results.md describes it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ._compare import Status
from ._design import find_level
from ._inputs import require_anndata
from ._messages import listing, log, not_found
from ._settings import Settings

FORMAT_VERSION = 1
DEFAULT_KEY = "rank_genes_ulv"
_VERSION = metadata.version("ulvpy")
_VARM_COLUMNS = ("pi", "effect", "scores", "pvals", "pvals_adj", "logfoldchanges")
# scanpy's arrays, and what they hold for an untested gene, since its plots cannot take NaN.
_SCANPY_COLUMNS = {"scores": ("f4", 0), "logfoldchanges": ("f4", 0), "pvals": ("f8", 1), "pvals_adj": ("f8", 1)}


@dataclass(frozen=True)
class Table:
    """A number for each test, column and gene."""

    tests: pd.DataFrame
    columns: list[str]
    values: np.ndarray
    status: np.ndarray  # tests × genes, as positions in `statuses`
    statuses: tuple[str, ...] = tuple(status.name for status in Status)

    def column(self, name: str) -> np.ndarray:
        """One column, as tests × genes."""
        return self.values[:, self.columns.index(name)]

    def has_status(self, name: str) -> np.ndarray:
        """Where genes have a status, as tests × genes."""
        return self.status == self.statuses.index(name)

    def stored(self) -> dict[str, Any]:
        # Labels are values, never keys: a key cannot hold a "/".
        return {
            "tests": _storable(self.tests),
            "columns": np.array(self.columns, object),
            "values": self.values,
            "status": self.status,
            "statuses": np.array(self.statuses, object),
        }

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Table:
        columns, statuses = list(stored["columns"]), tuple(stored["statuses"])
        return cls(
            _frame(stored["tests"]), columns, np.asarray(stored["values"]), np.asarray(stored["status"]), statuses
        )


@dataclass(frozen=True)
class Result:
    """Everything that a call found."""

    settings: Settings
    genes: pd.Index
    table: Table
    omnibus: Table | None
    samples: pd.DataFrame
    skipped: pd.DataFrame
    cells_left_out: pd.DataFrame
    values: str
    depth_matched: bool
    notes: list[str]
    variables: list[str]  # of obs, that mark out a subject's samples
    permutation_check: pd.DataFrame | None = None

    def select(self, group: object = None, split: object = None, table: Table | None = None) -> np.ndarray:
        """The positions of the tests for one or several groups and splits. None is all of them."""
        tests = (table or self.table).tests
        chosen = np.ones(len(tests), bool)
        if split is not None and self.settings.split_by is None:
            raise ValueError(f"split={split!r} was given, but this result was made without split_by.")
        for column, wanted in (("split", split), ("group", group)):
            if wanted is None:
                continue
            levels = list(tests[column][chosen].unique())
            names = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]  # type: ignore[call-overload]
            for name in names:
                for why in self.skipped["reason"][self.skipped[column] == str(name)] if str(name) not in levels else ():
                    raise ValueError(f"{name!r} was skipped: {why}.")
            chosen &= tests[column].isin([find_level(name, levels, f"a tested {column}") for name in names]).to_numpy()
        return np.flatnonzero(chosen)

    def select_one(self, group: object, split: object) -> int:
        """The position of the one test that a group and split name."""
        found = self.select(group, split)
        if len(found) != 1:
            tests = self.table.tests.iloc[found]
            choices = [f"{c}= from {listing(tests[c].unique())}" for c in ("group", "split") if tests[c].nunique() > 1]
            raise ValueError(f"This takes one comparison, and there are {len(found)}. Choose {' and '.join(choices)}.")
        return int(found[0])

    def labels(self) -> list[str]:
        """A name for each test: its group, after its split and a bar if there is one."""
        tests = self.table.tests
        return _distinct([f"{s}|{g}" if s else g for s, g in zip(tests["split"], tests["group"], strict=True)])


def check_writable(adata: AnnData, key: object, copy: bool = False) -> None:
    """Refuse at the start what could not be stored at the end."""
    require_anndata(adata)
    if not isinstance(key, str) or not key or "/" in key:
        raise ValueError(f"The key must be text without a '/', so that it can be saved, not {key!r}.")
    if adata.isbacked and (adata.is_view or copy):
        raise ValueError(
            f"A {'view' if adata.is_view else 'copy'} of a backed AnnData cannot hold a result. Pass the whole object "
            "with copy=False, choosing with split_by, groups and mask_var, or load it with .to_memory()."
        )


def write_result(adata: AnnData, key: str, result: Result) -> None:
    """Store a result. All is built first, so that a failure leaves an earlier one as it was."""
    stored, main = _stored(result), _main_columns(result, adata.var_names)
    _own(adata)
    adata.varm[key] = main
    adata.uns[key] = stored


def write_permutation_check(adata: AnnData, key: str, rates: pd.DataFrame) -> None:
    """Keep the error rates beside the result that they judge."""
    _own(adata)
    adata.uns[key] = {**adata.uns[key], "permutation_check": _storable(rates)}


def read_result(adata: AnnData, key: str) -> Result:
    """Open a stored result."""
    require_anndata(adata)
    ours = [name for name, value in adata.uns.items() if isinstance(value, Mapping) and "ulvpy_format" in value]
    if key not in ours:
        raise KeyError(f"{not_found(key, 'a ulvpy result in adata.uns', ours)} Run ulvpy.tl.rank_genes_ulv first.")
    stored = _in_memory(adata.uns[key])
    if (version := int(stored["ulvpy_format"])) > FORMAT_VERSION:
        raise ValueError(
            f"adata.uns[{key!r}] is in stored format {version}, which is newer than this ulvpy reads "
            f"({FORMAT_VERSION}). Upgrade ulvpy."
        )
    params = dict(stored["params"])
    if "formula" in params:
        del params["groupby"], params["reference"]
    return Result(
        Settings.from_stored(params),
        pd.Index(np.asarray(stored["genes"], object), object),
        Table.from_stored(stored["table"]),
        Table.from_stored(stored["omnibus"]) if "omnibus" in stored else None,
        *(_frame(stored[name]) for name in ("samples", "skipped", "cells_left_out")),
        values=str(params["values"]),
        depth_matched=bool(params["depth_matched"]),
        notes=list(stored["notes"]),
        variables=list(params["variables"]),
        permutation_check=_frame(stored["permutation_check"]) if "permutation_check" in stored else None,
    )  # type: ignore[misc]


def _stored(result: Result) -> dict[str, Any]:
    params = {"groupby": result.variables[0], "reference": "rest", "layer": None} | result.settings.stored()
    params |= {"values": result.values, "depth_matched": result.depth_matched}
    params |= {"variables": np.array(result.variables, object)}
    stored = {
        "ulvpy_format": FORMAT_VERSION,
        "ulvpy_version": _VERSION,  # for people: readers go by the format alone
        "params": params,
        "genes": result.genes.to_numpy(object),
        "table": result.table.stored(),
        "notes": np.array(result.notes, object),
        **{name: _storable(getattr(result, name)) for name in ("samples", "skipped", "cells_left_out")},
        **_scanpy_arrays(result),
    }
    return stored | ({"omnibus": result.omnibus.stored()} if result.omnibus else {})


def _scanpy_arrays(result: Result) -> dict[str, np.ndarray]:
    labels, table = result.labels(), result.table
    order = np.argsort(-np.nan_to_num(table.column("scores")), axis=1)
    arrays = {
        "names": np.rec.fromarrays(list(result.genes.to_numpy(object)[order]), [(label, "O") for label in labels])
    }
    for name, (dtype, untested) in _SCANPY_COLUMNS.items():
        values = np.take_along_axis(table.column(name), order, axis=1)
        values[np.isnan(values)] = untested
        arrays[name] = np.rec.fromarrays(list(values), [(label, dtype) for label in labels])
    return arrays  # type: ignore[return-value]


def _main_columns(result: Result, var_names: pd.Index) -> pd.DataFrame:
    bare = len(result.table.tests) == 1 and result.settings.split_by is None
    prefixes = [""] if bare else [f"{label}:" for label in _distinct([n.replace("/", "_") for n in result.labels()])]
    values = result.table.values[:, [result.table.columns.index(name) for name in _VARM_COLUMNS]]
    main = pd.DataFrame(
        values.reshape(-1, len(result.genes)).T, result.genes, [p + c for p in prefixes for c in _VARM_COLUMNS]
    )
    if not np.array_equal(result.genes, var_names):  # The genes of .raw were tested.
        main = main[~main.index.duplicated(keep=False)].reindex(np.asarray(var_names, object))
    return main.set_axis(var_names)


def _own(adata: AnnData) -> None:
    """Detach a view, as scanpy does, so that nothing reaches its parent."""
    if adata.is_view:
        log.info("adata was a view, and is now an object of its own.")
        adata._init_as_actual(adata.copy())


def _distinct(names: list[str]) -> list[str]:
    return names if len(set(names)) == len(names) else [f"{name}#{i}" for i, name in enumerate(names)]


def _storable(frame: pd.DataFrame) -> pd.DataFrame:
    """Hold text as plain objects, which every anndata writes and reads alike."""
    text = {name: object for name in frame if frame[name].dtype.kind not in "biuf"}
    return frame.astype(text).set_axis(pd.Index([str(i) for i in range(len(frame))], object))


def _frame(stored: pd.DataFrame) -> pd.DataFrame:
    return _storable(stored).reset_index(drop=True)


def _in_memory(stored: Any) -> Any:
    """Load what `read_lazy` left on disk."""
    if isinstance(stored, Mapping) and not hasattr(stored, "to_memory"):
        return {name: _in_memory(value) for name, value in stored.items()}
    if hasattr(stored, "to_memory"):
        return stored.to_memory()
    return stored.compute() if hasattr(stored, "compute") else stored
