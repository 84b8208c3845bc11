"""Stage 2 for one comparison: its levels are fitted, and the fit is tested."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._compare import METRICS, SampleLevels, Status
from ..._design import Comparison
from ..._models import METHODS, Options, Outcome, contrast_test, default_outcome, fit_levels
from .._study import Compared, Study, Tested

_DEFAULT_PERMUTATIONS = 10_000


def stage_two(study: Study, compared: Compared, *, with_fold_changes: bool) -> Compared:
    """Test a comparison, if it has genes to test. Those whose fit does not converge are left out, and have no say."""
    while compared.levels is not None:
        tested = _test(study, compared, compared.levels)
        if with_fold_changes:
            tested = _with_fold_changes(study, tested)
        if tested.converged.all():
            return tested
        compared = compared.with_statuses(np.where(tested.converged, Status.tested, Status.not_converged))
    return compared


def _test(study: Study, compared: Compared, levels: SampleLevels) -> Tested:
    settings, comparison, threads = study.settings, compared.comparison, study.threads
    model, scale, method = comparison.model, study.scale(comparison), METHODS[settings.method]
    fits, tests = {}, {}
    if method.test is None:
        threshold = 0.0 if compared.is_joint else settings.lfc_threshold * np.log(2)
        fits[scale] = fit_levels(levels, model, scale, threads)
        tests[scale] = contrast_test(fits[scale], model.contrast, threads, threshold)
        outcome = default_outcome(fits[scale], tests[scale], levels, scale == "metric", threads)
    else:
        options = Options(settings.weighted, settings.n_permutations or _DEFAULT_PERMUTATIONS, settings.random_state)
        outcome = method.test(levels, model, options, threads)
    outcome = _with_exact_tail(outcome, comparison, settings.metric)
    every_gene = np.ones(len(levels.slope), bool)
    return Tested(
        **vars(compared),
        outcome=outcome,
        fits=fits,
        tests=tests,
        has_fold=every_gene,
        converged=every_gene & outcome.converged,
    )


def _with_fold_changes(study: Study, tested: Tested) -> Tested:
    """Unless the fold levels were what was tested, fit them with the same model."""
    if "fold" in tested.tests:
        return tested
    model, has_fold = tested.comparison.model, tested.levels.fold.mean(axis=0) > 1e-200
    if not has_fold.any():
        return replace(tested, has_fold=has_fold)
    fit = fit_levels(tested.levels.genes(has_fold), model, "fold", study.threads)
    folds, converged = contrast_test(fit, model.contrast, study.threads), tested.converged.copy()
    converged[has_fold] &= folds.converged
    fits = tested.fits | {"fold": fit} if has_fold.all() else tested.fits
    return replace(tested, fits=fits, tests=tested.tests | {"fold": folds}, has_fold=has_fold, converged=converged)


def _with_exact_tail(outcome: Outcome, comparison: Comparison, metric_name: str) -> Outcome:
    """Use the exact chance that subjects separate, for the paper's metrics that show no more than that they do.

    Such levels take only a few values, so the t distribution's tail is wrong beyond their most extreme order.
    """
    metric, model, test = METRICS[metric_name], comparison.model, outcome.test
    if metric.sees_cells or comparison.n_cases is None or model.n_tested > 1:
        return outcome
    log_orders = sum(math.log(math.comb(len(block), int(model.group[block].sum()))) for block in model.exchangeable())
    is_discrete = metric.by_subject_rank | (np.abs(test.statistic) >= model.cells.sum() * (1 - 1e-9))
    pvals = np.maximum(test.pvals, is_discrete * min(2 * math.exp(-log_orders), 1))
    return replace(outcome, test=test._replace(pvals=pvals))
