"""Test gene sets, with subjects as the units."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._design import Labels
from .._models import questions
from .._pipeline import GeneNames, levels_at
from .._store import DEFAULT_KEY, ComparisonLevels, Result, check_writable, read_result, write_extra
from .._utils.checks import check_whole
from .._utils.messages import counted, inform, warn
from .._utils.threads import Threads, open_threads
from ._net import GeneSets, read_net
from ._tables import finished

_LEADING_GENES = 10


def rank_gene_sets(
    adata: AnnData,
    net: pd.DataFrame | Mapping[str, Iterable[str]] | str | os.PathLike[str],
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    min_genes: int = 5,
    gene_symbols: str | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test whether the genes of each set rise or fall together.

    Each sample gets a score for the set, and the test is on how those scores vary between subjects, with the
    covariates and pairing of the stored result. So genes that vary together make no false pathway.

    The null hypothesis is that the set's genes do not change on average. It is *self-contained*, like that of limma's
    fry: it does not ask whether they change more than other genes. Where thousands of genes respond, many sets will,
    and their order says more than their p-values.

    Parameters
    ----------
    adata
        An object with a stored result.
    net
        The sets: a dict of lists of genes; the path of a GMT file, gzipped or not; or decoupler's table with the
        columns `source` (the set), `target` (a gene, or a list of genes) and perhaps `weight`. A negative weight marks
        a gene that the set's activity lowers. Names must match in letter case. If `var_names` were replaced after the
        test, both the old and the new ones are found.
    group, split
        The comparisons to take. `None` takes all.
    key
        Where the result is stored.
    min_genes
        Sets with fewer tested genes, empty ones included, keep their row, but get no test.
    gene_symbols
        The column of `var` that holds the names that `net` uses. `var` must still have every tested gene.
    n_jobs
        Threads. `None` uses the cores available to the process.

    Returns
    -------
    pandas.DataFrame
        A row for each comparison and set, which is also kept in ``uns[key]`` for :func:`ulvpy.pl.gene_sets`.

        `source`, `n_genes`
            The set, and how many of its genes were tested.
        `direction`
            "higher" or "lower" in the group. It is "any" for a term of several columns.
        `effect`
            The set's log2 fold change, or its change in `effect` or `shift` where genes have none. It is the estimate
            that was tested, so it agrees with `direction`. Precisely measured genes count more in it.
        `scores`, `df`, `pvals`, `pvals_adj`
            The t or F test, corrected within the comparison.
        `leading_genes`
            Up to ten genes that move furthest in the set's direction.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> risen = adata.var_names[adata.var["log2_fold_change"] > 0]
    >>> sets = {"planted": risen, "other": adata.var_names[~adata.var["changed"]][:50]}
    >>> ulvpy.tl.rank_gene_sets(adata, sets)[["source", "direction"]].values[0].tolist()
    ['planted', 'higher']
    """
    check_writable(adata, key)
    check_whole("min_genes", min_genes, 1)
    result = read_result(adata, key)
    chosen = result.select(group, split)
    sets = read_net(net, *GeneNames.for_matching(adata, key, result, gene_symbols))
    tables = []
    with open_threads(n_jobs) as threads:
        for position, found in zip(chosen, levels_at(adata, result, chosen), strict=True):
            if found is not None:
                tables.append(finished(_test_sets(result, position, found, sets, min_genes, threads), result, position))
    if not any(table["pvals"].notna().any() for table in tables):
        advice = " ".join(sets.notes) or "Lower min_genes, or pass larger sets."
        raise ValueError(f"No set has {counted(min_genes, 'tested gene')} or more. {advice}")
    table = pd.concat(tables, ignore_index=True)
    n_small = table["source"][table["pvals"].isna()].nunique()
    if n_small:
        small = counted(n_small, "set")
        inform(f"{small} had fewer than {min_genes} tested genes in some comparison, and no test there.")
    warn(sets.notes)
    write_extra(adata, key, "rank_gene_sets", table)
    return table


def _test_sets(
    result: Result, position: int, found: ComparisonLevels, sets: GeneSets, min_genes: int, threads: Threads
) -> pd.DataFrame:
    members, names = sets.members[:, found.genes], sets.genes[found.genes].to_numpy(object)
    n_genes = np.diff(members.indptr)
    rows = pd.DataFrame({"source": sets.sources, "n_genes": n_genes.astype(int), "direction": ""})
    rows = rows.assign(effect=np.nan, scores=np.nan, df=np.nan, pvals=np.nan, leading_genes="")
    large = np.flatnonzero(n_genes >= min_genes)
    if not len(large):
        return rows
    members = members[large]
    changes = result.table.column("logfoldchanges")[position, found.genes]
    if np.isnan(changes).any():
        is_shift = result.table.tests["scale"][position] == "shift"
        changes = result.table.column("shift" if is_shift else "effect")[position, found.genes]
    test, effects = questions.gene_set_test(found.fit(threads), members, changes, threads)

    gene_scores = np.nan_to_num(result.table.column("scores")[position, found.genes])
    if found.model.n_tested > 1:
        members, signs = abs(members), np.ones(len(large))
        rows.loc[large, "direction"] = "any"
    else:
        signs = np.sign(test.statistic)
        rows.loc[large, "direction"] = np.where(signs > 0, "higher", "lower")
    rows.loc[large, ["effect", "scores", "df", "pvals"]] = np.column_stack([effects, *test])
    rows.loc[large, "leading_genes"] = _leading_genes(members, gene_scores, signs, names)
    return rows


def _leading_genes(members: sparse.csr_array, scores: np.ndarray, signs: np.ndarray, names: np.ndarray) -> list[str]:
    leading = []
    for start, stop, sign in zip(members.indptr[:-1], members.indptr[1:], signs, strict=True):
        genes = members.indices[start:stop]
        agreement = sign * members.data[start:stop] * scores[genes]
        top = np.argsort(-agreement)[:_LEADING_GENES]
        leading.append(", ".join(names[genes[top[agreement[top] > 0]]]))
    return leading
