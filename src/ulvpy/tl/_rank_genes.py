"""The two tests: of groups, and of a term of a formula."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from .._design import Contrast
from .._pipeline import analyse, check_settings, open_study, read_inputs, summary_lines
from .._store import DEFAULT_KEY, Settings, check_writable, notes_on_saving, write_result
from .._utils.messages import inform, is_informing, warn

_Label = str | int | float | bool
_Metric = Literal["pi", "logit_pi", "mean", "median", "mean_greater", "median_greater", "hodges_lehmann"]
_Correction = Literal["benjamini-hochberg", "bonferroni", "weighted"]
_LOGGED_FDR = 0.1


def rank_genes_ulv(
    adata: AnnData,
    groupby: str,
    sample_key: str,
    covariates: str | Iterable[str] | None = None,
    *,
    groups: _Label | Iterable[_Label] = "all",
    reference: _Label | None = None,
    split_by: str | None = None,
    balance_by: str | None = None,
    method: Literal["moderated", "ml", "reml", "closed_form", "permutation"] = "moderated",
    weighted: bool = False,
    metric: _Metric = "pi",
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

    Each subject of a group is compared with each of the reference by the probabilistic index (PI): the chance
    that a cell of the one has a higher value than a cell of the other. The test is on the subjects' latent
    levels, so cells are never taken as independent.

    Parameters
    ----------
    adata
        Cells × genes, in memory, backed or on Dask: counts, log-normalised counts, or other values.
    groupby
        The column of `obs` with the conditions.
    sample_key
        The column of `obs` with the independent subjects. A subject in several groups makes the design paired.
    covariates
        Columns of `obs` to adjust for, numeric or categorical, constant within each subject and group.
    groups
        The groups to test.
    reference
        The level to compare with, or ``"rest"``. `None` takes the first category. A PI above 0.5 means higher in
        the group than in the reference.
    split_by
        A column of `obs`, usually the cell type. Each level gets its own analysis.
    method
        ``"moderated"``, or one of the paper's: ``"ml"`` (as in the R package), ``"reml"``, ``"closed_form"``
        (equation 13) and ``"permutation"``.
    weighted
        For ``"ml"`` and ``"reml"``: take each subject's variance to be proportional to 1 / cells.
    metric
        How two subjects are compared.
    match_depth
        `None` compares at a common depth if the values are counts, scaled counts or their log1p. `True` insists on
        it. `False` ranks the values as given.
    size_factor_key
        A column of `obs` with each cell's depth or size factor, in place of the row sums of the counts.
    layer
        The layer to test, in place of `X`.
    use_raw
        Test `adata.raw`.
    mask_var
        The genes to test, as booleans or a column of `var`. Depth is still measured on all genes.
    min_cells
        Leave out samples with fewer cells.
    min_pct
        Leave out genes that are detected in a smaller share of the cells, whatever their group.
    corr_method
        The correction for multiple testing.
    key_added
        Where to store the result.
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
    reference: Mapping[str, _Label] | None = None,
    split_by: str | None = None,
    balance_by: str | None = None,
    metric: _Metric = "pi",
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

    A sample's latent level is its PI against all samples. The levels are fitted as in ``method="moderated"``. A
    subject has one sample for each combination of the formula's variables, and several make the design paired.
    If the term varies within subjects, samples that differ only in other variables, such as a lane, are pooled.

    Parameters
    ----------
    adata
        Cells × genes.
    formula
        The right-hand side of a formulaic formula on columns of `obs`, such as ``"~ age + sex * condition"``.
        Put backticks around names with spaces or symbols.
    sample_key
        The column of `obs` with the independent subjects.
    term
        The term to test, given all others. One column gets a t test, and its `effect` is the change in PI per
        unit. Several get an F test, and `effect` is the gap between the highest and the lowest fitted level.
    split_by, metric, match_depth, size_factor_key, layer, use_raw, mask_var
        As in :func:`rank_genes_ulv`.
    min_cells, min_pct, corr_method, key_added, n_jobs, copy
        As in :func:`rank_genes_ulv`.

    Returns
    -------
    AnnData or None
        The copy, if one was asked for. The result is in ``uns[key_added]`` and ``varm[key_added]``, with the term
        as its group.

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
    result.notes.extend(notes_on_saving(result, adata.var_names))
    for line in summary_lines(result, _LOGGED_FDR) if is_informing() else ():
        inform(line)
    warn(result.notes)  # First, since a warning that is set to raise must leave an earlier result as it was.
    adata = adata.copy() if copy else adata
    write_result(adata, key, result)
    return adata if copy else None
