"""The one check that an object still holds the data of its result. Whatever reads them again passes it first."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._compare import GeneSummary, Matched, SampleLevels, Status
from ..._design import Model, as_labels, is_numeric
from ..._store import Fingerprint, Result
from ..._utils.messages import listing
from .._inputs import Columns
from .._sample_table import cells_of_samples, constant_columns
from .._study import Study, TestedComparison
from ..run import description_columns, fingerprint_of, obs_of_samples, request_for, sample_labels

AGAIN = "Run the test again on this object."
_LABELS = "The cells or their labels"
_GENES = "The genes"


def changed(what: str) -> ValueError:
    """The error for any change."""
    return ValueError(f"{what} have changed since the test was run. {AGAIN}")


def values_changed() -> ValueError:
    """The same for the matrix. Its sums by sample also move when cells change places between the samples."""
    error = changed("The values, the genes, or the samples that the cells belong to")
    return ValueError(f"{error} If you go on to transform X, test a layer.")


def check_unchanged(study: Study, result: Result, *, needs_all_genes: bool) -> np.ndarray:
    """Refuse other data than those tested. Return where each gene of the matrix is in the result, or -1.

    What looks at single genes can do with a subset, as long as those that remain and their depths are as they were.
    """
    rows = _rows_in_result(study, result)
    if result.fingerprint is None:
        _check_against_models(study, result)
        _check_depths(study, result, rows)
        return _check_against_table(study, result, needs_all_genes)
    then, now = result.fingerprint, fingerprint_of(study)
    for name, values in then.obs.items():
        if not same_values(values.iloc[list(rows.values())], now.obs[name].iloc[list(rows)]):
            raise changed(f"The values of {name!r}")
    for option in ("balance_by", "size_factor_key"):
        if then.cells.get(option) != now.cells.get(option):
            raise changed(f"The values of {getattr(result.settings, option)!r}, or the samples of the cells,")
    in_result = _check_genes(study, result.genes, then, now, needs_all_genes)
    are_the_same_genes = np.array_equal(np.sort(in_result), np.arange(len(result.genes)))
    if (needs_all_genes or are_the_same_genes) and then.cells != now.cells:
        raise values_changed()
    _check_depths(study, result, rows)
    return in_result


def same_values(then: pd.Series, now: pd.Series) -> bool:
    """Whether two columns are alike to a model: the same labels, or the same numbers as far as float32 holds them."""
    if is_numeric(then) and is_numeric(now):
        first, second = (one.to_numpy(float, na_value=np.nan) for one in (then, now))
        return np.allclose(first, second, rtol=2**-23, atol=0, equal_nan=True)
    return is_numeric(then) == is_numeric(now) and list(as_labels(then)) == list(as_labels(now))


def fits_model(name: str, values: pd.Series, model: Model) -> bool:
    """Whether a covariate gives the columns that a stored model has for it, which are centred."""
    for column, stored in zip(model.names, (model.x * model.scales).T, strict=True):
        if column == name and is_numeric(values):
            coded = values.to_numpy(float, na_value=np.nan)
        elif column.startswith(f"{name}[") and not is_numeric(values):
            coded = np.array([column.startswith((f"{name}[{v}]", f"{name}[{v} vs ")) for v in as_labels(values)], float)
        elif column == name or column.startswith(f"{name}["):
            return False
        else:
            continue
        if not np.allclose(coded - coded.mean(), stored, rtol=0, atol=2**-22 * np.abs(coded).max()):
            return False
    return True


def _rows_in_result(study: Study, result: Result) -> dict[int, int]:
    """Each used sample's row in the result. The samples, their sizes and the comparisons must be the same."""
    labels, splits = sample_labels(study), study.design.splits
    used = result.samples.loc[result.samples["used"], ["split", "subject", "group", "n_cells"]]
    stored = dict(zip(used.itertuples(index=False, name=None), used.index, strict=True))
    found = {i: (*labels[i], cells) for split in splits for i, cells in zip(split.samples, split.cells, strict=True)}
    tests = {(split.name, one.group) for split in splits for one in split.comparisons}
    stored_tests = set(result.table.tests[["split", "group"]].itertuples(index=False, name=None))
    if set(found.values()) != stored.keys() or tests != stored_tests:
        raise changed(_LABELS)
    return {sample: stored[description] for sample, description in found.items()}


def _check_depths(study: Study, result: Result, rows: Mapping[int, int]) -> None:
    if isinstance(study.source, Matched):
        common = result.table.tests.groupby("split")["common_depth"].first()
        mean_sizes = result.samples["depth"].to_numpy()
        for split, depth in zip(study.design.splits, study.source.depths, strict=True):
            stored = [common[split.name], *mean_sizes[[rows[sample] for sample in split.samples]]]
            if not np.allclose([depth.common, *depth.mean_sizes], stored, rtol=1e-6, atol=0):
                raise values_changed()


def _check_genes(study: Study, stored: pd.Index, then: Fingerprint, now: Fingerprint, needs_all: bool) -> np.ndarray:
    in_result = _paired_genes(study.inputs.genes, now.gene_digests, stored, then.gene_digests)
    kept = in_result >= 0
    # A gene that no cell has can come or go, since it took no part in anything.
    if needs_all and (now.gene_digests[~kept].any() or np.delete(then.gene_digests, in_result[kept]).any()):
        raise changed(_GENES)
    # Fractions come back from a logarithm to within a small share of themselves, or of one count.
    counts = study.values.counts
    one_count = 0 if counts is None else np.mean(1 / counts.cells["size"][counts.cells["sample"] >= 0])
    are_close = np.allclose(now.gene_totals[kept], then.gene_totals[in_result[kept]], rtol=1e-5, atol=one_count / 100)
    if not are_close or not np.array_equal(now.gene_digests[kept], then.gene_digests[in_result[kept]]):
        raise values_changed()
    return in_result


def _paired_genes(genes: pd.Index, digests: np.ndarray, stored: pd.Index, stored_digests: np.ndarray) -> np.ndarray:
    """Pair genes by name, or in their order if as many have other names. Only their values can confirm either."""
    if genes.equals(stored):
        return np.arange(len(genes))

    def numbered(names: pd.Index, order: np.ndarray) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([names, pd.Series(order).groupby(names.to_numpy()).rank(method="first")])

    by_name = numbered(stored, stored_digests).get_indexer(numbered(genes, digests))
    return np.arange(len(genes)) if len(genes) == len(stored) and (by_name < 0).any() else by_name


def _check_against_models(study: Study, result: Result) -> None:
    """Without a fingerprint, the covariates show in the stored models. A formula's variables are in the labels."""
    if result.levels is None or not result.settings.covariates:
        return
    obs = Columns(obs_of_samples(study))
    for position, split in enumerate(result.table.tests["split"]):
        found = result.levels.get(str(position))
        members = found and cells_of_samples(obs, result, split, found)
        if found and members:
            columns = constant_columns(obs, result.settings.covariates, members)
            edited = [name for name, values in columns.items() if not fits_model(name, values, found.model)]
            if edited:
                raise changed(f"The values of {listing(edited)}")


def _check_against_table(study: Study, result: Result, needs_all_genes: bool) -> np.ndarray:
    """Without a fingerprint, stage 1 runs again, and must give what the table says of each gene."""
    genes, table, splits = study.inputs.genes, result.table, study.design.splits
    in_result = _paired_genes(genes, np.zeros(len(genes)), result.genes, np.zeros(len(result.genes)))
    lacks_genes = np.delete(~table.has_status("constant").all(axis=0), in_result[in_result >= 0]).any()
    if needs_all_genes and lacks_genes:
        raise changed(_GENES)
    wanted = (in_result >= 0) & ~table.has_status("masked")[0][in_result]
    positions = {test: at for at, test in enumerate(zip(table.tests["split"], table.tests["group"], strict=True))}

    def compare(index: int, summary: GeneSummary, tables: list[SampleLevels], _: object) -> None:
        for k, comparison in enumerate(splits[index].comparisons):
            position = positions[splits[index].name, comparison.group]
            columns = description_columns(TestedComparison(index, splits[index], comparison, summary, summary.status))
            columns["checksum"] = np.full(len(genes), np.nan)
            if tables:
                columns["checksum"][summary.status == Status.tested] = tables[k].checksum()
            if lacks_genes:  # It is a share of all genes.
                del columns["mean_expression"]
            for name in columns.keys() & set(table.columns):
                now, then = columns[name][wanted], table.column(name)[position, in_result[wanted]]
                # A gene has a checksum only if it passes the filter, whose rule is that of the release.
                known = ~np.isnan(now + then) if name == "checksum" else slice(None)
                # The mean of centred values is all rounding.
                rounding = 1e-6 if name == "mean_expression" else 0
                if not np.allclose(now[known], then[known], rtol=1e-4, atol=rounding, equal_nan=True):
                    raise values_changed()

    tasks = [[request_for(one, study.settings).levels for one in split.comparisons] for split in splits]
    study.source.run(tasks, wanted, study.settings.min_pct, compare, study.threads)
    return in_result
