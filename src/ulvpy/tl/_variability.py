"""Test for a change in spread."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from .._compare import Status, spreads
from .._design import Labels
from .._models import questions
from .._pipeline import GeneNames, comparison_at, levels_at, measure, reopened_study
from .._store import DEFAULT_KEY, Result, check_writable, read_result, write_extra
from .._utils.messages import listing, warn
from .._utils.threads import open_threads
from ._tables import finished

# At the test's own depth, a shallow sample has some cells below it, which would pass for spread.
_DEPTH_SHARE = 0.5


def rank_genes_variability(
    adata: AnnData,
    group: Labels = None,
    *,
    of: Literal["cells", "subjects"] = "cells",
    key: str = DEFAULT_KEY,
    split: Labels = None,
    gene_symbols: str | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test whether a gene varies more in one group, apart from any change in its mean.

    Both tests take subjects as their units, with the covariates and pairing of the stored result.

    Parameters
    ----------
    adata
        An object with a stored result. ``of="cells"`` reads the matrix again, so it must be the one that was tested.
    group, split
        The comparisons to take. `None` takes all.
    of
        ``"cells"`` asks whether cells spread more within a subject, as when only some of them respond. Counts are
        first thinned to one fold level. Other values must differ in spread both as they are and relative to their
        level. ``"subjects"`` asks whether subjects differ more from each other, net of the noise from their cells. It
        needs three subjects a group, and has little power below ten.
    key
        Where the result is stored.
    gene_symbols
        A column of `var` with the genes' symbols, which is added beside `names`.
    n_jobs
        Threads. `None` uses the cores available to the process.

    Returns
    -------
    pandas.DataFrame
        A row for each comparison and gene that the stored result tested. It is also kept in ``uns[key]``.

        `log2_ratio`
            The log2 ratio of the standard deviations. For the cells of counts, these are of ranks at the common level,
            where counting noise makes up much of the spread, so the ratios are small.
        `scores`, `df`, `pvals`, `pvals_adj`
            The t or F test, corrected within the comparison.
        `status`
            "tested", or "sparse" if some samples have too few counts of the gene to show a spread.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> ulvpy.tl.rank_genes_variability(adata, of="cells").columns[2:5].tolist()
    ['names', 'log2_ratio', 'scores']
    """
    if of not in ("cells", "subjects"):
        raise ValueError(f"of must be 'cells' or 'subjects', not {of!r}.")
    check_writable(adata, key)
    result = read_result(adata, key)
    chosen, names = result.select(group, split), GeneNames.of(adata, key, result, gene_symbols)
    tables, untested, measures = [], [], ["log2_ratio", "scores", "df", "pvals"]
    for position, genes, found in (_of_cells if of == "cells" else _of_subjects)(adata, result, chosen, n_jobs):
        rows = pd.DataFrame({"names": result.genes} | dict.fromkeys(measures, np.nan))
        if found is None:
            untested.append(result.labels()[position])
        else:
            rows.loc[genes[found.genes], measures] = np.column_stack([found.log2_ratio, *found.test])
        rows["status"] = np.where(rows["pvals"].isna(), "sparse", "tested").astype(object)
        tables.append(finished(rows[result.table.has_status("tested")[position]], result, position))
    why = "too few counts in some sample" + (", or a group has fewer than three subjects" if of == "subjects" else "")
    if len(untested) == len(tables):
        raise ValueError(f"No gene's spread can be tested: all have {why}. Raise min_cells to leave out small samples.")
    if untested:
        warn([f"No gene's spread could be tested in {listing(untested)}: all have {why}."])
    table = names.beside_names(pd.concat(tables))
    write_extra(adata, key, f"variability_of_{of}", table)
    return table


_Found = tuple[int, np.ndarray, questions.Variability | None]  # a test's position, the genes tried, and their results


def _of_subjects(adata: AnnData, result: Result, chosen: np.ndarray, n_jobs: int | None) -> Iterator[_Found]:
    with open_threads(n_jobs) as threads:
        for position, found in zip(chosen, levels_at(adata, result, chosen), strict=True):
            if found is None:
                yield position, np.empty(0, int), None
                continue
            fit = found.fit(threads, result.settings.scale(result.depth_matched))
            yield position, found.genes, questions.subject_variability(fit)


def _of_cells(adata: AnnData, result: Result, positions: np.ndarray, n_jobs: int | None) -> Iterator[_Found]:
    with reopened_study(adata, result, n_jobs) as study:
        chosen = [comparison_at(study, result, position) for position in positions]
        tasks = [partial(spreads, sample_of=comparison.sample_of) for _, comparison in chosen]
        wanted = study.unmasked & result.table.has_status("tested")[positions].any(axis=0)[study.in_result]
        shallower = replace(study, source=study.source.at_share_of_depth(_DEPTH_SHARE, study.threads))
        for k, genes, table in measure(shallower, chosen, tasks, wanted):
            found = table and questions.cell_variability(table, chosen[k][1].model, study.threads)
            yield positions[k], study.in_result[genes.status == Status.tested], found
