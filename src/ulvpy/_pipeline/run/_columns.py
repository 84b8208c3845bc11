"""The columns of one comparison's table. docs/results.md says what each means."""

from __future__ import annotations

import numpy as np

from ..._compare import Status
from ..._design import sum_by
from ..._models import fold_changes, power_weights
from .._study import Compared, Study, Tested

TEST_COLUMNS = ("scores", "df", "pvals", "pvals_adj", "pvals_adj_global")
_FOLD_COLUMNS = ("logfoldchanges", "lfc_se", "lfc_ci_low", "lfc_ci_high", "lfc_shrunk")
LEADING_COLUMNS = ("pi", "effect", "se", *TEST_COLUMNS, *_FOLD_COLUMNS, "mean_expression")


def test_columns(study: Study, tested: Tested) -> dict[str, np.ndarray]:
    """The statistic and its p-value, over the tested genes."""
    test = tested.outcome.test
    columns = {"scores": test.statistic, "df": test.df, "pvals": test.pvals}
    if study.settings.corr_method == "weighted":
        folds = tested.tests.get("fold")
        columns["fdr_weight"] = power_weights(_filled(tested.has_fold, folds.expected_se if folds else np.nan))
    return columns


def columns_against_zero(study: Study, tested: Tested) -> dict[str, np.ndarray]:
    """The same without the threshold."""
    test = tested.tests["fold"].against_zero
    return test_columns(study, tested) | {"scores": test.statistic, "pvals": test.pvals}


def effect_columns(study: Study, tested: Tested) -> dict[str, np.ndarray]:
    """The estimates, over the tested genes."""
    model, outcome = tested.comparison.model, tested.outcome
    estimate, se, is_single = outcome.coefficients.estimate, outcome.coefficients.se, model.n_tested == 1
    columns = {"effect": model.effect(model.contrast, estimate[model.tested])}
    if is_single:
        columns["se"] = se[model.tested.start]
    columns["pi"] = (0.5 + columns["effect"]).clip(0, 1) if study.settings.metric == "pi" else tested.levels.mean_pi
    if "fold" in tested.tests:
        changes = fold_changes(tested.tests["fold"], model, model.contrast)
        columns |= {name: _filled(tested.has_fold, values) for name, values in changes.items()}
    if "shift" in tested.tests:
        shifts, unit = tested.tests["shift"], tested.fits["shift"].scale.unit
        columns |= {"shift": shifts.effect * unit} | ({"shift_se": shifts.se * unit} if is_single else {})
    for column in range(model.tested.stop if is_single else model.tested.start, len(model.names)):
        columns[f"coef_{model.names[column]}"] = estimate[column]
        columns[f"pval_{model.names[column]}"] = outcome.as_tested.test(column).pvals
    return columns | outcome.variances | {"checksum": tested.levels.checksum()}


def description_columns(compared: Compared) -> dict[str, np.ndarray]:
    """What describes all genes, tested or not."""
    comparison, cells = compared.comparison, compared.comparison.model.cells
    n_cases = len(cells) if comparison.n_cases is None else comparison.n_cases
    side_of = np.where(comparison.sample_of < 0, -1, comparison.sample_of >= n_cases)
    described = ~np.isin(compared.genes.status, [Status.masked, Status.not_finite])
    shares = sum_by(side_of, compared.genes.detected) / np.bincount(np.arange(len(cells)) >= n_cases, cells)[:, None]
    return {
        "mean_expression": np.where(described, compared.genes.mean_expression, np.nan),
        "pct_nz_group": np.where(described, shares[0], np.nan),
        "pct_nz_reference": np.where(described & (len(shares) > 1), shares[-1], np.nan),
    }


def _filled(genes: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    """Spread the values of some genes over all, with NaN for the others."""
    column = np.full(len(genes), np.nan)
    column[genes] = values
    return column
