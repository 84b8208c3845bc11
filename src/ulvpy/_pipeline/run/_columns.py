"""The columns of one comparison's table. docs/results.md says what each means."""

from __future__ import annotations

import numpy as np

from ..._compare import SampleLevels, Status
from ..._design import Model, sum_by
from ..._models import Coefficients, Fit, default, fold_changes, power_weights
from ..._utils.threads import Threads
from .._study import FoldFit, Study, TestedComparison
from ._testing import scale_name

TEST_COLUMNS = ("scores", "df", "pvals", "pvals_adj", "pvals_adj_global")
_FOLD_COLUMNS = ("logfoldchanges", "lfc_se", "lfc_ci_low", "lfc_ci_high", "lfc_shrunk")
LEADING_COLUMNS = ("pi", "effect", "se", *TEST_COLUMNS, *_FOLD_COLUMNS, "mean_expression")


def fold_fit(study: Study, tested: TestedComparison, threads: Threads) -> FoldFit:
    """The default's own fit if it tested fold levels, or else a fit of them with the same model."""
    levels, fit = tested.levels, tested.fit
    assert levels is not None
    assert fit is not None
    if fit.moderated is not None and scale_of_test(study, tested) == "fold":
        return FoldFit(np.ones(len(levels.slope), bool), fit.moderated)
    genes = levels.fold.mean(axis=0) > 1e-200
    if not genes.any():
        return FoldFit(genes, None)
    return FoldFit(genes, default.fit_fold_levels(levels.genes(genes), tested.comparison.model, threads))


def scale_of_test(study: Study, tested: TestedComparison) -> str:
    """The scale that was tested. The paper's methods test the metric."""
    if study.settings.method != "moderated":
        return "metric"
    return scale_name(study.settings, study.is_matched, tested.comparison.needs_additive_scale)


def test_columns(study: Study, tested: TestedComparison, folds: FoldFit | None) -> dict[str, np.ndarray]:
    """The statistic and its p-value, over the tested genes."""
    if tested.fit is None:
        return {}
    test = tested.fit.test
    columns = {"scores": test.statistic, "df": test.df, "pvals": test.pvals}
    if study.settings.corr_method == "weighted" and folds is not None:
        expected_se = np.full(len(test.pvals), np.nan)
        if folds.fit is not None:
            expected_se[folds.genes] = folds.fit.expected_se
        columns["fdr_weight"] = power_weights(expected_se)
    return columns


def effect_columns(study: Study, tested: TestedComparison, folds: FoldFit) -> dict[str, np.ndarray]:
    """The estimates, over the tested genes."""
    levels, fit, model = tested.levels, tested.fit, tested.comparison.model
    assert levels is not None
    assert fit is not None
    columns = _effect(fit.coefficients, model, "effect", "se")
    columns["pi"] = (0.5 + columns["effect"]).clip(0, 1) if study.settings.metric == "pi" else levels.mean_pi
    if folds.fit is not None:
        for name, values in fold_changes(folds.fit, model).items():
            columns[name] = np.full(len(folds.genes), np.nan)
            columns[name][folds.genes] = values
    if fit.moderated is not None and scale_of_test(study, tested) == "shift":
        columns |= _effect(fit.moderated.coefficients, model, "shift", "shift_se")
    return columns | _covariate_columns(fit, model) | fit.variances | {"checksum": levels.checksum()}


def description_columns(tested: TestedComparison) -> dict[str, np.ndarray]:
    """What describes all genes, tested or not."""
    comparison, cells = tested.comparison, tested.comparison.model.cells
    n_cases = len(cells) if comparison.n_cases is None else comparison.n_cases
    side_of = np.where(comparison.sample_of < 0, -1, comparison.sample_of >= n_cases)
    described = ~np.isin(tested.genes.status, [Status.masked, Status.not_finite])
    shares = sum_by(side_of, tested.genes.detected) / np.bincount(np.arange(len(cells)) >= n_cases, cells)[:, None]
    return {
        "mean_expression": np.where(described, tested.genes.mean_expression, np.nan),
        "pct_nz_group": np.where(described, shares[0], np.nan),
        "pct_nz_reference": np.where(described & (len(shares) > 1), shares[-1], np.nan),
    }


def level_weights(study: Study, tested: TestedComparison, folds: FoldFit | None, threads: Threads) -> np.ndarray:
    """The samples × genes weights of the default, whatever the method."""
    levels: SampleLevels | None = tested.levels
    assert levels is not None
    assert tested.fit is not None
    scale = scale_name(study.settings, study.is_matched, needs_additive_scale=False)
    if tested.fit.moderated is not None and scale == scale_of_test(study, tested):
        return tested.fit.moderated.weights
    if scale == "fold" and folds is not None and folds.fit is not None and folds.genes.all():
        return folds.fit.weights
    return default.level_weights(levels, tested.comparison.model, scale, threads)


def _effect(coefficients: Coefficients, model: Model, name: str, se_name: str) -> dict[str, np.ndarray]:
    if model.n_tested > 1:
        return {name: np.ptp(model.x[:, model.tested] @ coefficients.estimate[model.tested], axis=0)}
    return {name: coefficients.estimate[1] / model.scales[1], se_name: coefficients.se[1] / model.scales[1]}


def _covariate_columns(fit: Fit, model: Model) -> dict[str, np.ndarray]:
    """Coefficients are on the metric's scale, and their p-values come from the scale that was tested."""
    tested_on = fit.coefficients if fit.moderated is None else fit.moderated.coefficients
    columns = {}
    for k in range(2 if model.n_tested == 1 else 1, len(model.names)):
        columns[f"coef_{model.names[k]}"] = fit.coefficients.estimate[k] / model.scales[k]
        columns[f"pval_{model.names[k]}"] = tested_on.pvals(k)
    return columns
