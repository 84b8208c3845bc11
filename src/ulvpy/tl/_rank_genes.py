"""The two tests: of groups, and of a term of a formula."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from .._design import Contrast, Label, Labels
from .._pipeline import analyse, check_settings, open_study, read_inputs, summary_lines, weaknesses
from .._store import DEFAULT_KEY, Settings, check_writable, notes_on_saving, write_result
from .._utils.messages import inform, is_informing, warn

_Metric = Literal["pi", "logit_pi", "mean", "median", "mean_greater", "median_greater", "hodges_lehmann"]
_Correction = Literal["benjamini-hochberg", "bonferroni", "weighted"]
_LOGGED_FDR = 0.1


def rank_genes_ulv(
    adata: AnnData,
    groupby: str,
    sample_key: str,
    covariates: str | Iterable[str] | None = None,
    *,
    groups: Labels = "all",
    reference: Label = None,
    split_by: str | None = None,
    balance_by: str | None = None,
    method: Literal["moderated", "ml", "reml", "closed_form", "permutation"] = "moderated",
    weighted: bool = False,
    metric: _Metric = "pi",
    values: Literal["counts", "reads"] | None = None,
    match_depth: bool | None = None,
    size_factor_key: str | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    mask_var: str | np.ndarray | pd.Series | None = None,
    min_cells: int = 10,
    min_pct: float = 0.01,
    lfc_threshold: float = 0,
    corr_method: _Correction = "benjamini-hochberg",
    key_added: str = DEFAULT_KEY,
    n_permutations: int | None = None,
    random_state: int | None = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Test each gene for a difference between groups of subjects.

    A *sample* is one subject's cells in one group. Each sample gets one value for each gene, from how its cells rank
    among those of the other samples. The test is on those values, so cells are never taken as independent.

    On counts, the samples are compared at a common sequencing depth, and the test is of the log fold change. Other
    values are tested by the probabilistic index (PI): the chance that a cell of the group has a higher value than a
    cell of the reference. :doc:`/interpreting` explains both.

    Parameters
    ----------
    adata
        Cells × genes, in memory, backed or on Dask: counts, log-normalised counts, or other values. See
        :doc:`/matrices`.
    groupby
        The column of `obs` with the conditions.
    sample_key
        The column of `obs` with the independent subjects. A subject in several groups makes the design paired.
    covariates
        Columns of `obs` to adjust for, numeric or categorical, constant within each subject and group.
    groups
        The groups to test, each against the reference.
    reference
        The group to compare with, or ``"rest"`` for all other cells. `None` takes the first category. A positive
        fold change, or a PI above 0.5, means higher in the group than in the reference.
    split_by
        A column of `obs`, usually the cell type. Each level gets its own analysis.
    balance_by
        A categorical column of `obs` that varies between the cells of a sample, such as a cell state or a lane.
        Cells are weighted so that all samples have the same mix of it. A shift of cells between states then does
        not make the states' markers look regulated.
    method
        How the samples are tested. "The paper" is the one that introduced ULV (Du et al. 2024).

        ``"moderated"``
            A regression in which samples with few cells or noisy values weigh less. A few subjects give a poor
            estimate of a gene's variance, so it is *moderated*: pulled towards that of similar genes, as in limma.
        ``"ml"``
            A mixed model of the differences between all pairs of a case and a control, fitted by maximum
            likelihood as in the authors' R package. With few subjects its p-values can be too small.
        ``"reml"``
            The same model by restricted maximum likelihood, which does not underestimate the variances.
        ``"closed_form"``
            A t test of the mean of those differences (the paper's equation 13). It takes no covariates.
        ``"permutation"``
            P-values from relabelling the subjects. It needs many subjects to reach small p-values.
    weighted
        For ``"ml"`` and ``"reml"``: take each subject's variance to be proportional to 1 / cells.
    metric
        How two samples are compared. It sets the scale of `effect`. With any but ``"pi"``, the test is on that scale
        too, and not of the fold change.

        ``"pi"``
            The chance that a cell of one sample exceeds a cell of the other, with ties counted as a half.
        ``"logit_pi"``
            The log odds of that chance, which spreads out values near 0 and 1.
        ``"mean"``
            The difference of the samples' means. Extreme cells can move it.
        ``"median"``
            The difference of their medians. It is zero for a gene that most cells lack.
        ``"mean_greater"``
            Only whether one sample's mean is the higher, so that an extreme subject counts like any other.
        ``"median_greater"``
            Only whether one sample's median is the higher.
        ``"hodges_lehmann"``
            The median difference between a cell of one and a cell of the other: a robust shift in the values' units.
    values
        What the matrix holds, if you know. `None` recognises it by the rules of :doc:`/recognition`. Otherwise the
        numbers are taken as they are, whole or fractional, so they must not be normalised, logged or negative.

        ``"counts"``
            Counts of molecules, as from UMIs. A small panel still needs `size_factor_key` for its depth.
        ``"reads"``
            Reads without UMIs, as from Smart-seq2. Every cell's reads are turned into molecules.
    match_depth
        Whether to compare cells at a common sequencing depth, so that deeper samples do not seem to express more.
        `None` does so if the values are counts or reads, whole or fractional, or if these can be recovered from
        normalised values. `True` raises an error where it cannot. `False` ranks the values as given, so counts
        must then be normalised first.
    size_factor_key
        A column of `obs` with each cell's depth or size factor, in place of the row sums of the counts. It is
        taken as it is, without the correction for composition that keeps a few abundant genes that change from
        moving all others. So passing the row sums does not give the default's result.
    layer
        The layer to test, in place of `X`.
    use_raw
        Test `adata.raw`.
    mask_var
        The genes to test, as booleans or a column of `var`. Depth is still measured on all genes, but variances
        are moderated among the chosen ones alone. For a few genes it is better to test all, and correct the chosen
        rows' `pvals` with :func:`scipy.stats.false_discovery_control`.
    min_cells
        Leave out samples with fewer cells.
    min_pct
        Leave out genes that are detected in a smaller share of the cells, whatever their group. Where a group has
        under a quarter of the cells, the share is lowered in proportion, down to six cells.
    lfc_threshold
        Test whether the log2 fold change exceeds this in size, as limma's ``treat`` does. With 1, a finding is a
        gene that changes more than twofold. It needs the default `method` and `metric`.
    corr_method
        The correction for multiple testing.

        ``"benjamini-hochberg"``
            Controls the false discovery rate, the expected share of false genes among the findings.
        ``"weighted"``
            Controls the same rate, but favours genes that have enough counts to show a change. It helps in sparse
            data, at the cost of the rarest genes.
        ``"bonferroni"``
            Controls the chance of even one false finding, and so finds the fewest genes.
    key_added
        Where to store the result. Tables and plots find it by their argument `key`.
    n_permutations
        For ``"permutation"``: the number of random relabellings, 10,000 by default. If there are no more than that
        in all, the test is exact.
    random_state
        The seed of those relabellings. Nothing else is random.
    n_jobs
        Threads. `None` uses the cores available to the process.
    copy
        Return a copy with the result, and leave `adata` as it is.

    Returns
    -------
    AnnData or None
        The copy, if one was asked for. These slots are written:

        ``uns[key_added]``
            The result, for :mod:`ulvpy.get`, :mod:`ulvpy.pl` and scanpy's ``rank_genes_groups`` functions.
        ``varm[key_added]``
            Its main columns, in the order of `var`.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> top = ulvpy.get.rank_genes_ulv_df(adata).head(5)
    >>> bool(adata.var.loc[top["names"], "changed"].all())
    True
    """
    settings = Settings(
        groupby=groupby,
        sample_key=sample_key,
        covariates=(covariates,) if isinstance(covariates, str) else tuple(() if covariates is None else covariates),
        groups=groups,
        reference=reference,
        split_by=split_by,
        balance_by=balance_by,
        method=method,
        weighted=weighted,
        metric=metric,
        values=values,
        match_depth=match_depth,
        size_factor_key=size_factor_key,
        layer=layer,
        use_raw=use_raw,
        min_cells=min_cells,
        min_pct=min_pct,
        lfc_threshold=lfc_threshold,
        corr_method=corr_method,
        n_permutations=n_permutations,
        random_state=random_state,
    )
    return _run(adata, settings, mask_var, key_added, n_jobs, copy)


def rank_genes_formula(
    adata: AnnData,
    formula: str,
    sample_key: str,
    *,
    term: str | None = None,
    contrast: Contrast | None = None,
    reference: Mapping[str, Label] | None = None,
    split_by: str | None = None,
    balance_by: str | None = None,
    metric: _Metric = "pi",
    values: Literal["counts", "reads"] | None = None,
    match_depth: bool | None = None,
    size_factor_key: str | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    mask_var: str | np.ndarray | pd.Series | None = None,
    min_cells: int = 10,
    min_pct: float = 0.01,
    lfc_threshold: float = 0,
    corr_method: _Correction = "benjamini-hochberg",
    key_added: str = DEFAULT_KEY,
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Test each gene for a continuous predictor, an interaction, or any other term of a formula.

    The model is the default one of :func:`rank_genes_ulv`, with the formula in place of groups and covariates. A
    subject has one sample for each combination of the formula's variables, and several make the design paired.
    If the term varies within subjects, samples that differ only in other variables, such as a lane, are pooled.

    Parameters
    ----------
    adata
        Cells × genes.
    formula
        The right-hand side of a formula on columns of `obs`, such as ``"~ ns(age, df=3) + sex * condition"``. It
        means what it means in R, or is refused with the spelling that works; see :doc:`/designs`. Put backticks
        around names with spaces or symbols.
    sample_key
        The column of `obs` with the independent subjects.
    term
        The term to test, given all others. A number or a variable with two categories gets a t test, and
        `logfoldchanges` and `effect` are per unit of it. A term with more categories gets an F test of any
        difference, and they are then the gap between the highest and the lowest fitted value.
    contrast
        In place of `term`: a comparison of conditions that are named with :func:`cond`, such as
        ``cond(arm="drug", day=7) - cond(arm="drug", day=0)``.
    reference
        The baseline of each categorical variable, such as ``{"arm": "placebo"}``. It is otherwise the first category.
    split_by, balance_by, metric, values, match_depth, size_factor_key, layer, use_raw, mask_var
        As in :func:`rank_genes_ulv`.
    min_cells, min_pct, lfc_threshold, corr_method, key_added, n_jobs, copy
        As in :func:`rank_genes_ulv`.

    Returns
    -------
    AnnData or None
        The copy, if one was asked for. The result is in ``uns[key_added]`` and ``varm[key_added]``. Its `group`
        and `reference` say what was compared.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_formula(adata, "~ condition + covariate", "subject", term="covariate")
    >>> ulvpy.get.rank_genes_ulv_df(adata)["group"].unique().tolist()
    ['covariate']
    """
    settings = Settings(
        formula=formula,
        term=term,
        contrast=contrast,
        reference_levels=reference,
        sample_key=sample_key,
        split_by=split_by,
        balance_by=balance_by,
        metric=metric,
        values=values,
        match_depth=match_depth,
        size_factor_key=size_factor_key,
        layer=layer,
        use_raw=use_raw,
        min_cells=min_cells,
        min_pct=min_pct,
        lfc_threshold=lfc_threshold,
        corr_method=corr_method,
    )
    return _run(adata, settings, mask_var, key_added, n_jobs, copy)


def _run(
    adata: AnnData, settings: Settings, mask_var: object, key: str, n_jobs: int | None, copy: bool
) -> AnnData | None:
    check_settings(settings)
    check_writable(adata, key, copy)
    inputs = read_inputs(adata, settings)
    wanted = inputs.mask(mask_var, adata)
    with open_study(inputs, settings, n_jobs) as study:
        result = analyse(study, wanted)
    result.notes.extend([*weaknesses(result), *notes_on_saving(result, adata.var_names)])
    for line in summary_lines(result, _LOGGED_FDR) if is_informing() else ():
        inform(line)
    warn(result.notes)  # First, since a warning that is set to raise must leave an earlier result as it was.
    adata = adata.copy() if copy else adata
    write_result(adata, key, result)
    return adata if copy else None
