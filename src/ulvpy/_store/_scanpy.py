"""The views of a result that scanpy reads: its structured arrays in `uns`, and the table in `varm`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._utils.messages import inform, listing
from .._utils.names import savable_names
from ._result import Result, distinct

_VARM_COLUMNS = ("pi", "effect", "scores", "pvals", "pvals_adj", "logfoldchanges")
# scanpy's arrays, and what they hold for an untested gene, since its plots cannot take NaN.
_SCANPY_COLUMNS = {"scores": ("f4", 0), "logfoldchanges": ("f4", 0), "pvals": ("f8", 1), "pvals_adj": ("f8", 1)}
# HDF5 keeps the description of an array's fields, and the names of a table's columns, within 64 KB.
_HEADER_BYTES, _BYTES_PER_FIELD, _MOST_VARM_COLUMNS = 64_000, 76, 4_000


def scanpy_arrays(result: Result) -> dict[str, np.ndarray]:
    """The arrays of `rank_genes_groups`, unless there are too many comparisons to save them."""
    labels, table = _field_names(result), result.table
    if not _fields_fit(labels):
        return {}
    mended = [field for field, label in zip(labels, result.labels(), strict=True) if field != label]
    if mended:
        inform(f"scanpy's functions know these comparisons as {listing(mended)}, since zarr cannot save a ':' there.")
    order = np.argsort(-np.nan_to_num(table.column("scores")), axis=1)
    names = result.genes.to_numpy(object)[order]
    arrays: dict[str, np.ndarray] = {"names": np.rec.fromarrays(list(names), [(label, "O") for label in labels])}
    for name, (dtype, untested) in _SCANPY_COLUMNS.items():
        values = np.take_along_axis(table.column(name), order, axis=1)
        values[np.isnan(values)] = untested
        arrays[name] = np.rec.fromarrays(list(values), [(label, dtype) for label in labels])
    return arrays


def varm_table(result: Result, var_names: pd.Index) -> pd.DataFrame:
    """The main columns, in the order of `var`."""
    columns = _varm_columns(len(result.table.tests))
    if len(result.table.tests) == 1 and result.settings.split_by is None:
        names = list(columns)
    else:
        labels = distinct([label.replace("/", "_") for label in result.labels()])
        names = savable_names(f"{label}:{column}" for label in labels for column in columns)
    values = result.table.values[:, [result.table.columns.index(column) for column in columns]]
    table = pd.DataFrame(values.reshape(-1, len(result.genes)).T, result.genes, names)
    if not np.array_equal(result.genes, var_names):  # The genes of .raw were tested.
        table = table[~table.index.duplicated(keep=False)].reindex(np.asarray(var_names, object))
    return table.set_axis(var_names)


def notes_on_saving(result: Result, var_names: pd.Index) -> list[str]:
    """Say what scanpy's views will lack."""
    notes, n_tests = [], len(result.table.tests)
    if not _fields_fit(_field_names(result)):
        notes.append(
            f"An h5ad file cannot hold scanpy's arrays for {n_tests:,} comparisons, so they were left out, and "
            "scanpy's rank_genes_groups functions cannot read this result. ulvpy.get and ulvpy.pl have all of it."
        )
    columns = _varm_columns(n_tests)
    if columns != _VARM_COLUMNS:
        notes.append(
            f"An h5ad file cannot hold all of varm's columns for {n_tests:,} comparisons, so it has only "
            f"{', '.join(columns) or 'the gene names'}. ulvpy.get.rank_genes_ulv_df has the others."
        )
    if result.settings.use_raw and not result.genes.isin(np.asarray(var_names, object)).any():
        notes.append(
            f"adata.raw.var_names, such as {result.genes[0]!r}, share no name with adata.var_names, so varm holds only "
            "NaN. The tables of ulvpy.get are whole. If a column of raw.var has the names, pass it to them as "
            "gene_symbols."
        )
    return notes


def _field_names(result: Result) -> list[str]:
    """Zarr's format 2 takes an array through Python's buffer protocol, in which a ":" ends the name of a field."""
    return savable_names(result.labels(), lambda label: label.replace(":", "_"))


def _fields_fit(labels: list[str]) -> bool:
    return sum(_BYTES_PER_FIELD + (len(label.encode()) + 8) // 8 * 8 for label in labels) <= _HEADER_BYTES


def _varm_columns(n_tests: int) -> tuple[str, ...]:
    n_that_fit = _MOST_VARM_COLUMNS // n_tests
    return _VARM_COLUMNS[max(len(_VARM_COLUMNS) - n_that_fit, 0) :]
