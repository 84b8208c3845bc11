"""The one check that an object still holds the data of its result. Whatever reads them again passes it first."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._compare import Matched
from ..._design import as_labels, is_numeric, text
from ..._store import Fingerprint, Result
from .._inputs import Columns
from .._study import Study
from ..run import fingerprint_of

AGAIN = "Run the test again on this object."


def changed(what: str) -> ValueError:
    """The error for any change."""
    return ValueError(f"{what} have changed since the test was run. {AGAIN}")


def values_changed() -> ValueError:
    """The same for the matrix. Its sums by sample also move when cells change places between the samples."""
    error = changed("The values, the genes, or the samples that the cells belong to")
    return ValueError(f"{error} If you go on to transform X, test a layer.")


def tested_references(obs: Columns, result: Result) -> dict[str, str]:
    """The reference levels of a formula, with each baseline that another order of categories would now move."""
    references = dict(result.settings.reference_levels or {})
    for name in result.design.defining if result.settings.formula is not None else ():
        if name in obs and not result.design.is_quantity(name):
            levels, now = result.design.levels(name), as_labels(obs[name]).categories
            if list(now[now.isin(levels)][:1]) not in ([], levels[:1]):
                references.setdefault(name, levels[0])
    return references


def check_unchanged(study: Study, result: Result, then: Fingerprint, needs_all_genes: bool) -> np.ndarray:
    """Refuse other data than those tested. Return where each gene of the matrix is in the result, or -1.

    What looks at single genes can do with a subset, as long as those that remain and their depths are as they were.
    """
    rows, now = rows_in_result(study, result), fingerprint_of(study)
    for name, values in result.design.variables.items():
        if not same_values(values[rows.to_numpy()], study.design.variables[name][rows.index]):
            raise changed(f"The values of {name!r}")
    for option in ("balance_by", "size_factor_key"):
        if getattr(then, option) != getattr(now, option):
            raise changed(f"The values of {getattr(result.settings, option)!r}, or the samples of the cells,")
    in_result = _check_genes(study, result.genes, then, now, needs_all_genes)
    are_the_same_genes = np.array_equal(np.sort(in_result), np.arange(len(result.genes)))
    if (needs_all_genes or are_the_same_genes) and (then.samples, then.counts) != (now.samples, now.counts):
        raise values_changed()
    check_depths(study, result, rows)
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
    keys = sample_keys(then, result.design.variables[defining])
    found = keys.get_indexer(sample_keys(now, design.variables[defining]))
    tests = {(split.name, one.group) for split in design.splits for one in split.comparisons}
    if (
        not np.array_equal(np.sort(found), np.arange(len(then)))
        or not np.array_equal(now["n_cells"], then["n_cells"].iloc[found])
        or tests != set(result.table.tests[["split", "group"]].itertuples(index=False, name=None))
    ):
        raise changed("The cells or their labels")
    return pd.Series(then.index[found], now.index)


def sample_keys(samples: pd.DataFrame, defining: pd.DataFrame) -> pd.MultiIndex:
    """What tells some samples apart: their split, their subject, and their rows of the defining variables, as text."""
    values = ([text(value) for value in defining[name][samples.index]] for name in defining)
    return pd.MultiIndex.from_arrays([samples["split"], samples["subject"], *values])


def check_depths(study: Study, result: Result, rows: pd.Series) -> None:
    """The common depths, and each sample's mean depth, must be those that are stored."""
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
        raise changed("The genes")
    # Fractions come back from a logarithm to within a small share of themselves, or of one count.
    counts = study.values.counts
    one_count = 0 if counts is None else np.mean(1 / counts.cells["size"][counts.cells["sample"] >= 0])
    are_close = np.allclose(now.gene_totals[kept], then.gene_totals[in_result[kept]], rtol=1e-5, atol=one_count / 100)
    if not are_close or not np.array_equal(now.gene_digests[kept], then.gene_digests[in_result[kept]]):
        raise values_changed()
    return in_result


def paired_genes(genes: pd.Index, digests: np.ndarray, stored: pd.Index, stored_digests: np.ndarray) -> np.ndarray:
    """Pair genes by name, or in their order if as many have other names. Only their values can confirm either."""
    if genes.equals(stored):
        return np.arange(len(genes))

    def numbered(names: pd.Index, order: np.ndarray) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([names, pd.Series(order).groupby(names.to_numpy()).rank(method="first")])

    by_name = numbered(stored, stored_digests).get_indexer(numbered(genes, digests))
    return np.arange(len(genes)) if len(genes) == len(stored) and (by_name < 0).any() else by_name
