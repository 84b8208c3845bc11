"""Run both stages on every comparison of a study, and lay the numbers out as tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from . import _diagnostics
from ._compare import METRICS, Levels, Matched, Outcome, Status
from ._corrections import CORRECTIONS
from ._design import Analysis, Comparison
from ._effects import fold_changes
from ._models import METHODS, Fit, two_sided
from ._results import Result, Table
from ._study import Study, layout_of
from ._threads import Threads


@dataclass(frozen=True)
class Tested:
    """One comparison after stage 2. The fit covers the genes whose status is "tested"."""

    analysis: Analysis
    comparison: Comparison
    outcome: Outcome
    status: np.ndarray
    levels: Levels | None = None
    fit: Fit | None = None


def run_tests(study: Study, comparisons: Sequence[Sequence[Comparison]], wanted: np.ndarray) -> list[Tested]:
    """Test each analysis's comparisons."""
    outcomes = study.run([[layout_of(c, study.settings).levels for c in own] for own in comparisons], wanted)
    jobs = [
        (analysis, comparison, outcome, outcome.results[k] if outcome.results else None)
        for analysis, own, outcome in zip(study.design.analyses, comparisons, outcomes, strict=True)
        for k, comparison in enumerate(own)
    ]
    if len(jobs) < 2 * study.threads.count:
        return [_stage_two(study, *job, study.threads) for job in jobs]
    return study.threads.map(lambda job: _stage_two(study, *job, Threads(stop=study.threads.stop)), jobs, "Testing")


def _stage_two(
    study: Study, analysis: Analysis, comparison: Comparison, outcome: Outcome, levels: Levels | None, threads: Threads
) -> Tested:
    status = outcome.status.copy()
    if levels is None:
        return Tested(analysis, comparison, outcome, status)
    # The gene filter saw the whole analysis. Within one comparison a gene can still have nothing to test.
    rounding = 1e-13 * (METRICS[study.settings.metric].stretch or 0)
    flat = np.ptp(levels.y, axis=0) <= rounding
    constant = flat & ~(levels.cell_variance > rounding)
    status[status == Status.tested] = np.select([constant, flat], [Status.constant, Status.tied])
    if flat.all():
        return Tested(analysis, comparison, outcome, status)
    levels = levels.genes(~flat) if flat.any() else levels
    fit = METHODS[study.settings.method].fit(study.problem(comparison, outcome, levels), threads)
    return Tested(analysis, comparison, outcome, status, levels, _bounded_by_chance(fit, comparison, study))


def _bounded_by_chance(fit: Fit, comparison: Comparison, study: Study) -> Fit:
    """Keep p above the chance that subjects separate, where the metric shows no more than that they do."""
    metric, model = METRICS[study.settings.metric], comparison.model
    if metric.sees_cells or comparison.n_cases is None or model.n_tested > 1:
        return fit
    orders = sum(math.log(math.comb(len(block), int(model.group[block].sum()))) for block in model.exchangeable())
    separated = metric.by_subject_rank | (np.abs(fit.statistic) >= model.cells.sum() * (1 - 1e-9))
    return replace(fit, pvals=np.maximum(fit.pvals, separated * min(2 * math.exp(-orders), 1)))


def analyse(study: Study, wanted: np.ndarray) -> Result:
    """Make the whole result of a call."""
    settings, design = study.settings, study.design
    joint = METHODS[settings.method].joint
    every = [[*a.comparisons, *([a.joint] if a.joint and joint else [])] for a in design.analyses]
    tested = run_tests(study, every, wanted)
    main = [t for t in tested if t.comparison is not t.analysis.joint]
    joints = [t for t in tested if t.comparison is t.analysis.joint]

    tests = pd.DataFrame([_describe(study, t) for t in main])
    table = _table(study, tests, main, study.threads.map(lambda t: _columns(study, t), main))
    omnibus = None
    if joints:
        tests = pd.DataFrame([{"split": t.analysis.split, "df_num": t.comparison.model.n_tested} for t in joints])
        omnibus = _table(study, tests, joints, [_test_columns(study, t) for t in joints])
    samples = design.samples
    return Result(
        settings,
        study.inputs.genes,
        table,
        omnibus,
        _samples(study, main),
        pd.DataFrame(design.account.skipped, columns=["split", "group", "reason"]),
        pd.DataFrame(list(samples.cells_left_out.items()), columns=["reason", "n_cells"]).astype({"n_cells": int}),
        study.values,
        isinstance(study.source, Matched),
        study.notes + _diagnostics.notes(study, main),
        [str(settings.groupby)] if settings.formula is None else list(samples.values),
    )


def _test_columns(study: Study, tested: Tested) -> dict[str, np.ndarray]:
    fit = tested.fit
    scores, df, pvals = (fit.statistic, fit.df, fit.pvals) if fit else (np.empty(0),) * 3
    return {"scores": scores, "df": df, "pvals": pvals, "pvals_adj": _adjusted(pvals, study), "pvals_adj_global": pvals}


def _columns(study: Study, tested: Tested) -> dict[str, np.ndarray]:
    """A comparison's columns. Each runs over all genes, or over the tested ones."""
    fit, levels, model = tested.fit, tested.levels, tested.comparison.model
    columns = dict.fromkeys(("pi", "effect", "se"), np.empty(0)) | _test_columns(study, tested)
    columns |= fold_changes(tested.comparison, tested.outcome)
    if fit is None or levels is None:
        return columns
    if model.n_tested == 1:
        columns |= {"effect": fit.coef[1] / model.scales[1], "se": fit.se[1] / model.scales[1]}
    else:
        columns["effect"] = np.ptp(model.x[:, model.tested] @ fit.coef[model.tested], axis=0)
    if study.settings.metric == "pi":
        columns["pi"] = (0.5 + columns["effect"]).clip(0, 1)
    else:
        columns["pi"] = levels.pi
    for k in range(2 if model.n_tested == 1 else 1, len(model.names)):
        columns[f"coef_{model.names[k]}"] = fit.coef[k] / model.scales[k]
        columns[f"pval_{model.names[k]}"] = two_sided(fit.coef[k] / fit.se[k], fit.coef_df[k])
    return columns | fit.variances | {"checksum": levels.checksum()}


def _table(study: Study, tests: pd.DataFrame, tested: list[Tested], columns: list[dict[str, np.ndarray]]) -> Table:
    names = list(dict.fromkeys(name for own in columns for name in own))
    status = np.array([t.status for t in tested])
    values = np.full((len(tested), len(names), status.shape[1]), np.nan)
    for row, own, codes in zip(values, columns, status, strict=True):
        genes = np.flatnonzero(codes == Status.tested)
        for name, column in own.items():
            if len(column):
                row[names.index(name), slice(None) if len(column) == len(codes) else genes] = column
    table, counted = Table(tests, names, values, status), status == Status.tested
    pooled = (
        table.column("pvals_adj")[counted] if len(tested) == 1 else _adjusted(table.column("pvals")[counted], study)
    )
    table.column("pvals_adj_global")[counted] = pooled
    return table


def _adjusted(pvals: np.ndarray, study: Study) -> np.ndarray:
    return CORRECTIONS[study.settings.corr_method](pvals)


def _describe(study: Study, tested: Tested) -> dict[str, object]:
    comparison, model = tested.comparison, tested.comparison.model
    n_group = len(model.x) if comparison.n_cases is None else comparison.n_cases
    return {
        "split": tested.analysis.split,
        "group": comparison.group,
        "reference": comparison.reference,
        "n_group": n_group,
        "n_reference": len(model.x) - n_group,
        "n_paired": len(np.unique(model.subject[model.repeated])),
        "df_num": model.n_tested,
        "common_depth": study.common_depth(tested.analysis),
    }


def _samples(study: Study, tested: list[Tested]) -> pd.DataFrame:
    design = study.design
    n_cells, depth, detected = design.samples.n_cells(), *np.full((2, len(design.samples)), np.nan)
    for analysis, outcome in {id(t.analysis): (t.analysis, t.outcome) for t in tested}.values():
        detected[analysis.samples] = outcome.detected.sum(axis=1) / analysis.cells
        depth[analysis.samples] = outcome.depths
    return pd.DataFrame(
        {
            "split": np.asarray(design.samples.split, object),
            "subject": np.asarray(design.samples.subject, object),
            "group": design.labels,
            "n_cells": n_cells,
            "depth": depth,
            "detected": detected,
            "used": design.account.reasons == "",
            "reason": design.account.reasons,
        }
    )
