"""Test whether an effect is specific to a cell type."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData

from .._design import Labels
from .._models import questions
from .._pipeline import GeneNames, levels_at
from .._store import DEFAULT_KEY, Result, check_writable, read_result, write_extra
from .._utils.messages import inform, listing, warn
from .._utils.threads import Threads, open_threads
from ._tables import corrected, finished


def compare_splits(
    adata: AnnData,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    gene_symbols: str | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test whether each gene's fold change in one split differs from its mean fold change in the others.

    A gene that is significant in one cell type and not in another need not differ between them. This tests the
    difference itself. It allows for the same subjects appearing in several splits. Each gene is compared among the
    splits that tested it, and has no row if only one did.

    Parameters
    ----------
    adata
        An object with a result that was made with `split_by`.
    group
        The groups whose comparisons to take. `None` takes all.
    key
        Where the result is stored.
    split
        The splits to compare with each other, two or more. `None` takes all.
    gene_symbols
        A column of `var` with the genes' symbols, which is added beside `names`.
    n_jobs
        Threads. `None` uses the cores available to the process.

    Returns
    -------
    pandas.DataFrame
        A row for each `split`, `group` and gene, which is also kept in ``uns[key]``.

        `estimate`, `mean_of_others`, `difference`, `se`
            The split's log2 fold change, the mean of the other splits', their difference, and its standard error.
        `scores`, `df`, `pvals`, `pvals_adj`
            The t test of that difference, corrected within the split.
        `n_splits`, `pvals_any`, `pvals_any_adj`
            The splits that tested the gene, and the test of any difference among them.
        `scale`
            "fold", or "shift" for values that were ranked as given. The estimates are then shifts in their units.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate(n_cell_types=2)
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject", split_by="cell_type")
    >>> ulvpy.tl.compare_splits(adata)["n_splits"].unique().tolist()
    [2]
    """
    check_writable(adata, key)
    result = read_result(adata, key)
    if result.settings.split_by is None:
        raise ValueError("This result has no splits to compare. Run the test with split_by.")
    tests = result.table.tests.iloc[result.select(group, split)]
    if tests["split"].nunique() < 2:
        only = f"{tests['split'].iloc[0]!r} is the only one"
        raise ValueError(f"It takes two splits to compare, and {only}, so there is nothing to compare.")
    if (tests["df_num"] > 1).any():
        raise ValueError(f"{tests['group'].iloc[0]!r} has several coefficients. Test a contrast of two of its levels.")
    tables, alone = [], []
    with open_threads(n_jobs) as threads:
        # A formula's baseline can differ between splits, and only like comparisons can be compared.
        for description, alike in tests.groupby("comparison", sort=False):
            found = _compare(adata, result, alike.index.to_numpy(), threads) if len(alike) > 1 else []
            tables += found
            if not found:
                alone.append(description)
    if not tables:
        raise ValueError(f"No gene of {listing(alone)} was tested in two splits, so there is nothing to compare.")
    if alone:
        warn([f"Left out {listing(alone)}, since no gene of it was tested in two splits."])
    table = pd.concat(tables)  # It is indexed by the positions of the genes.
    table = GeneNames.of(adata, key, result, gene_symbols).beside_names(table)
    write_extra(adata, key, "compare_splits", table)
    return table


def _compare(adata: AnnData, result: Result, positions: np.ndarray, threads: Threads) -> list[pd.DataFrame]:
    levels = {at: found for at, found in zip(positions, levels_at(adata, result, positions), strict=True) if found}
    subjects = pd.Index(result.samples["subject"].unique())
    scale_name = "fold" if result.depth_matched else "shift"
    if scale_name == "shift":
        inform("The values were ranked as given, so the splits are compared by shifts on the values' own scale.")

    def effect_in(position: int) -> questions.SplitEffect:
        found = levels[position]
        fit, own = found.fit(threads, scale_name), result.samples_of(found, position).table["subject"]
        unit = 1 / np.log(2) if scale_name == "fold" else fit.scale.unit
        return questions.split_effect(fit, found.genes, subjects.get_indexer(own), unit)

    if len(levels) < 2:
        return []
    columns = questions.differences_between_splits(list(map(effect_in, levels)), len(result.genes))
    any_adjusted = corrected(columns["pvals_any"][0], result)
    tables = []
    for row, position in enumerate(levels):
        genes = np.flatnonzero(~np.isnan(columns["pvals"][row]))
        own = {name: values[row, genes] for name, values in columns.items()}
        rows = pd.DataFrame({"names": result.genes[genes], **own}, genes)
        rows = rows.astype({"n_splits": int}).assign(pvals_any_adj=any_adjusted[genes], scale=scale_name)
        if len(rows):
            tables.append(finished(rows, result, position))
    return tables
