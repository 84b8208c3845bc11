"""Run both stages on some comparisons of a study."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..._compare import METRICS, GeneSummary, SampleLevels, Status
from ..._design import Comparison
from ..._models import METHODS, Fit, Options
from ..._store import Settings
from ..._utils.threads import Threads
from .._study import Study, TestedComparison
from ._planning import request_for
from ._rare_genes import least_share, least_shares

R = TypeVar("R")

_DEFAULT_PERMUTATIONS = 10_000


def scale_name(settings: Settings, is_matched: bool, needs_additive_scale: bool) -> str:
    """The scale on which the default models a comparison's levels."""
    if settings.metric != "pi":
        return "metric"
    if is_matched:
        return "fold"
    return "shift" if needs_additive_scale else "rank"


def run_tests(
    study: Study,
    comparisons: Sequence[Sequence[Comparison]],
    wanted: np.ndarray,
    keep: Callable[[TestedComparison, Threads], R],
) -> list[R]:
    """Test each split's comparisons. `keep` takes what is needed of each, so that the rest can be freed early."""

    def finish_split(index: int, genes: GeneSummary, tables: list[Any], threads: Threads) -> list[R]:
        def finish(position: int, threads: Threads) -> R:
            tested = TestedComparison(
                index, study.design.splits[index], comparisons[index][position], genes, genes.status
            )
            if tables:
                levels, tables[position] = tables[position], None
                tested = _stage_two(study, tested, levels, threads)
            return keep(tested, threads)

        return threads.map_nested(finish, range(len(comparisons[index])), "Testing")

    tasks = [[request_for(comparison, study.settings).levels for comparison in chosen] for chosen in comparisons]
    by_split = study.source.run(tasks, wanted, least_shares(study, comparisons), finish_split, study.threads)
    return [kept for split in by_split for kept in split]


def _stage_two(study: Study, tested: TestedComparison, levels: SampleLevels, threads: Threads) -> TestedComparison:
    settings, comparison = study.settings, tested.comparison
    scale = scale_name(settings, study.is_matched, comparison.needs_additive_scale)
    # The gene filter saw the whole split. Within one comparison a gene can still be too rare, or flat.
    rounding = 1e-13 * (METRICS[settings.metric].stretch or 0)
    flat = np.ptp(levels.tested, axis=0) <= rounding
    if scale == "shift" and levels.shift is not None:
        flat |= np.ptp(levels.shift, axis=0) <= 1e-14 * np.abs(levels.shift[0])
    status, split = tested.status.copy(), tested.split
    computed = status == Status.tested
    rare = tested.genes.detected.sum(axis=0)[computed] / split.cells.sum() < least_share(study, split, comparison)
    status[computed] = np.select(
        [rare, flat & ~(levels.cell_variance > rounding), flat], [Status.rare, Status.constant, Status.tied]
    )
    kept = status[computed] == Status.tested
    if not kept.any():
        return replace(tested, status=status)
    if not kept.all():
        levels = levels.genes(kept)
    options = Options(
        scale=scale,
        lfc_threshold=0.0 if comparison is tested.split.joint else settings.lfc_threshold,
        weighted=settings.weighted,
        n_permutations=settings.n_permutations or _DEFAULT_PERMUTATIONS,
        seed=settings.random_state,
    )
    fit = METHODS[settings.method].fit(levels, comparison.model, options, threads)
    return replace(tested, status=status, levels=levels, fit=_with_exact_tail(fit, comparison, settings))


def _with_exact_tail(fit: Fit, comparison: Comparison, settings: Settings) -> Fit:
    """Use the exact chance that subjects separate, for the paper's metrics that show no more than that they do.

    Such levels take only a few values, so the t distribution's tail is wrong beyond their most extreme order.
    """
    metric, model = METRICS[settings.metric], comparison.model
    if metric.sees_cells or comparison.n_cases is None or model.n_tested > 1:
        return fit
    log_orders = sum(math.log(math.comb(len(block), int(model.group[block].sum()))) for block in model.exchangeable())
    is_discrete = metric.by_subject_rank | (np.abs(fit.test.statistic) >= model.cells.sum() * (1 - 1e-9))
    pvals = np.maximum(fit.test.pvals, is_discrete * min(2 * math.exp(-log_orders), 1))
    return replace(fit, test=fit.test._replace(pvals=pvals))
