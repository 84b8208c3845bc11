"""Results by subject, which are computed again from the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from .._analyse import run_tests
from .._compare import Status
from .._design import Analysis, Comparison
from .._messages import listing
from .._models import precision_weights
from .._rerun import check_unchanged, comparison_at, gene_position, reopen, spot_check, unmasked
from .._results import DEFAULT_KEY, read_result
from .._study import Study, check_pairs, layout_of

_Label = str | int | float | bool | None


def pairwise_pi(
    adata: AnnData, gene: str, group: _Label = None, *, key: str = DEFAULT_KEY, split: _Label = None
) -> pd.DataFrame:
    """Compute one gene's PI between every subject of a group and every subject of its reference.

    It is the PI that was tested: at the common depth, if depth was matched.

    Parameters
    ----------
    adata
        The object on which the test was run.
    gene
        The gene's name.
    group, split
        The comparison, if there are several.
    key
        Where the result is stored.

    Returns
    -------
    pandas.DataFrame
        Cases × controls, by subject. After :func:`~ulvpy.tl.rank_genes_formula` it is samples × samples.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate(n_subjects=(3, 4))
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> ulvpy.get.pairwise_pi(adata, adata.var_names[0]).shape
    (3, 4)
    """
    return pairwise_tables(adata, [gene], group, key, split)[0][0]


def pairwise_tables(
    adata: AnnData, genes: Sequence[str], group: object, key: str, split: object, covariates: Sequence[str] = ()
) -> tuple[list[pd.DataFrame], pd.DataFrame, pd.DataFrame]:
    """Compute several genes' tables in one run. Also returns the covariates of their rows and of their columns."""
    result = read_result(adata, key)
    position = result.select_one(group, split)
    for gene in genes:
        gene_position(result.genes, gene)
    with reopen(adata, result) as study:
        analysis, comparison = comparison_at(study, result, position)
        positions = [gene_position(study.inputs.genes, gene) for gene in genes]
        layout = layout_of(comparison, study.settings)
        plain = replace(layout, metric="pi", pooled=comparison.n_cases is None)
        check_pairs(plain)
        samples = _metadata(study, analysis, comparison, covariates, strict=True)
        tasks = [[plain.pairs, layout.levels] if a is analysis else [] for a in study.design.analyses]
        outcomes = study.run(tasks, np.isin(np.arange(len(study.inputs.genes)), positions), min_pct=0)
        outcome = next(outcome for outcome, own in zip(outcomes, tasks, strict=True) if own)
        computed = np.flatnonzero(outcome.status == Status.tested)
        if len(computed):
            check_unchanged(result, position, study.inputs.genes[computed], outcome.results[1])
    if broken := [gene for gene, at in zip(genes, positions, strict=True) if outcome.status[at] == Status.not_finite]:
        raise ValueError(f"{listing(broken)} holds NaN or infinity, so it has no PI.")
    m = comparison.n_cases
    rows, columns = (
        samples.iloc[:m].rename_axis(comparison.group),
        samples.iloc[m:].rename_axis(comparison.reference or None),
    )
    if m is not None:
        rows, columns = (
            side.set_axis(pd.Index(side[study.settings.sample_key], name=side.index.name)) for side in (rows, columns)
        )
    centred = (
        dict(zip(computed, np.moveaxis(outcome.results[0].differences, -1, 0), strict=True)) if len(computed) else {}
    )
    tables = [pd.DataFrame(centred.get(at, 0.0) + 0.5, rows.index, columns.index).clip(0, 1) for at in positions]
    return tables, rows, columns


def latent_levels(adata: AnnData, *, key: str = DEFAULT_KEY, split: _Label = None, group: _Label = None) -> AnnData:
    """Compute each sample's latent level of each gene, for another model or a PCA.

    A level is the sample's mean difference from all samples, on the scale of the metric and centred on zero: its
    PI against them minus 0.5, by default. Labels play no part in it. Between two groups, the mean levels differ
    by the mean pairwise difference.

    Parameters
    ----------
    adata
        The object on which the test was run.
    key
        Where the result is stored.
    split
        The level of `split_by`, if there are several.
    group
        Take only the samples of this group's comparison. `None` takes those of all groups.

    Returns
    -------
    AnnData
        Samples × tested genes. `obs` holds `n_cells` and every column that is constant within each sample.
        ``layers["weights"]`` holds the precision weights of ``method="moderated"``.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> ulvpy.get.latent_levels(adata).shape
    (10, 1000)
    """
    result = read_result(adata, key)
    chosen = result.select(group, split)
    splits = result.table.tests["split"][chosen].unique()
    if len(splits) > 1:
        raise ValueError(f"Levels compare the samples of one split. Choose split= from {listing(splits, 20)}.")
    with reopen(adata, result) as study:
        analysis, comparison = comparison_at(study, result, chosen[0])
        spot_check(study, result, chosen[0])
        if len(chosen) > 1:
            if group is not None or analysis.joint is None:
                groups = listing(result.table.tests["group"][chosen])
                raise ValueError(f"These groups have no model in common. Choose one group= from {groups}.")
            comparison = analysis.joint
        study = replace(
            study, settings=replace(study.settings, method="moderated", weighted=False, n_permutations=None)
        )
        unsided = replace(comparison, n_cases=None)
        (tested,) = run_tests(
            study, [[unsided] * (a is analysis) for a in study.design.analyses], unmasked(study, result)
        )
        obs = _metadata(study, analysis, comparison, list(study.inputs.obs), strict=False)
        if tested.levels is None:
            raise ValueError("No gene was tested, so there are no levels.")
        weights = precision_weights(study.problem(comparison, tested.outcome, tested.levels), study.threads)
    var = pd.DataFrame(index=study.inputs.genes[tested.status == Status.tested])
    return AnnData(np.array(tested.levels.y), obs, var, layers={"weights": weights})


def _metadata(
    study: Study, analysis: Analysis, comparison: Comparison, names: Sequence[str], strict: bool
) -> pd.DataFrame:
    """A row for each sample of a comparison. A column that varies within one is left out, or if `strict` refused."""
    design, settings = study.design, study.settings
    renumbered = np.full(len(design.samples) + 1, -1)
    renumbered[analysis.samples] = comparison.sample_of
    of_cell = renumbered[design.samples.of_cell]
    cells = np.flatnonzero(of_cell >= 0)
    a_cell = cells[np.unique(of_cell[cells], return_index=True)[1]]
    subjects = np.asarray(design.samples.subject, object)[design.samples.of_cell[a_cell]]
    groups, columns = design.labels[design.samples.of_cell[a_cell]], {}
    if settings.formula is not None:  # A variable that was pooled over names no sample.
        values = pd.DataFrame(design.samples.values).iloc[analysis.samples].groupby(comparison.sample_of)
        constant = [name for name, most in values.nunique().max().items() if most == 1]
        groups = design.samples.labelled_by(constant)[design.samples.of_cell[a_cell]]
    if comparison.reference == "rest":
        groups[comparison.n_cases :] = "rest"
    for name in names:
        if not strict and names.count(name) > 1:
            continue
        column = study.inputs.obs[name]
        # Objects may be lists, which cannot be hashed.
        codes = pd.factorize(column.astype(str) if column.dtype == object else column)[0]
        if len(varying := of_cell[cells][codes[cells] != codes[a_cell][of_cell[cells]]]) == 0:
            columns[name] = column.iloc[a_cell].array
        elif strict:
            raise ValueError(f"{name!r} varies within the samples of {listing(dict.fromkeys(subjects[varying]))}.")
    known = {settings.sample_key: subjects} | ({settings.groupby: groups} if settings.groupby else {})
    index = [f"{s}|{g}" for s, g in zip(subjects, groups, strict=True)] if comparison.model.repeated.any() else subjects
    known |= columns | {"n_cells": comparison.model.cells.astype(int)}
    if strict:  # Tables of pairs are labelled by subject, as text.
        known[settings.sample_key] = subjects
    return pd.DataFrame(known, pd.Index(index, object))
