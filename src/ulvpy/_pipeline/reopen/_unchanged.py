"""The one check that an object still holds the data of its result. Whatever reads them again passes it first."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._compare import Matched
from ..._design import as_labels, is_numeric
from ..._store import Fingerprint, Result
from .._inputs import Columns
from .._sample_table import sample_keys
from .._study import Study
from ..run import fingerprint_of
from ._changes import AGAIN, GENES, changed, paired_genes, values_changed
from ._legacy import check_against_models, check_against_table


def tested_references(obs: Columns, result: Result) -> dict[str, str]:
    """The reference levels of a formula, with each baseline that another order of categories would now move."""
    references = dict(result.settings.reference_levels or {})
    for name in result.design.defining if result.settings.formula is not None else ():
        if name in obs and not result.design.is_quantity(name):
            levels, now = result.design.levels(name), as_labels(obs[name]).categories
            if list(now[now.isin(levels)][:1]) not in ([], levels[:1]):
                references.setdefault(name, levels[0])
    return references


def check_unchanged(study: Study, result: Result, *, needs_all_genes: bool) -> np.ndarray:
    """Refuse other data than those tested. Return where each gene of the matrix is in the result, or -1.

    What looks at single genes can do with a subset, as long as those that remain and their depths are as they were.
    """
    rows = rows_in_result(study, result)
    if result.fingerprint is None:
        check_against_models(study, result, rows)
        _check_depths(study, result, rows)
        return check_against_table(study, result, needs_all_genes)
    then, now = result.fingerprint, fingerprint_of(study)
    for name, values in result.design.variables.items():
        if not same_values(values[rows.to_numpy()], study.design.variables[name][rows.index]):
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


def rows_in_result(study: Study, result: Result) -> pd.Series:
    """Each used sample's row in the result. The samples, their sizes and the comparisons must be the same."""
    design, defining = study.design, result.design.defining
    then = result.samples[result.samples["used"]]
    if result.design.variables.loc[then.index, defining].isna().any(axis=None):
        raise ValueError(f"This older result has labels that do not tell which samples they stand for. {AGAIN}")
    now = design.samples.table().assign(n_cells=design.samples.n_cells())[design.omissions.reasons == ""]
    found = sample_keys(then, result.design.variables[defining]).get_indexer(
        sample_keys(now, design.variables[defining])
    )
    tests = {(split.name, one.group) for split in design.splits for one in split.comparisons}
    if (
        not np.array_equal(np.sort(found), np.arange(len(then)))
        or not np.array_equal(now["n_cells"], then["n_cells"].iloc[found])
        or tests != set(result.table.tests[["split", "group"]].itertuples(index=False, name=None))
    ):
        raise changed("The cells or their labels")
    return pd.Series(then.index[found], now.index)


def _check_depths(study: Study, result: Result, rows: pd.Series) -> None:
    if isinstance(study.source, Matched):
        common = result.table.tests.groupby("split")["common_depth"].first()
        mean_sizes = result.samples["depth"].to_numpy()
        for split, depth in zip(study.design.splits, study.source.depths, strict=True):
            stored = [common[split.name], *mean_sizes[rows[split.samples]]]
            if not np.allclose([depth.common, *depth.mean_sizes], stored, rtol=1e-6, atol=0):
                raise values_changed()


def _check_genes(study: Study, stored: pd.Index, then: Fingerprint, now: Fingerprint, needs_all: bool) -> np.ndarray:
    in_result = paired_genes(study.inputs.genes, now.gene_digests, stored, then.gene_digests)
    kept = in_result >= 0
    # A gene that no cell has can come or go, since it took no part in anything.
    if needs_all and (now.gene_digests[~kept].any() or np.delete(then.gene_digests, in_result[kept]).any()):
        raise changed(GENES)
    # Fractions come back from a logarithm to within a small share of themselves, or of one count.
    counts = study.values.counts
    one_count = 0 if counts is None else np.mean(1 / counts.cells["size"][counts.cells["sample"] >= 0])
    are_close = np.allclose(now.gene_totals[kept], then.gene_totals[in_result[kept]], rtol=1e-5, atol=one_count / 100)
    if not are_close or not np.array_equal(now.gene_digests[kept], then.gene_digests[in_result[kept]]):
        raise values_changed()
    return in_result
