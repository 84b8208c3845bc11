"""Tie a design to its data: find the samples, decide on depth matching, and offer stage 1."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from . import _limits
from ._compare import AsGiven, Layout, Levels, Matched, Outcome, Part, Task
from ._design import Analysis, Comparison, Design, FormulaQuestion, GroupQuestion, Question, Samples, find_samples, plan
from ._inputs import Inputs
from ._messages import log
from ._models import METHODS, Problem
from ._settings import DEFAULT_PERMUTATIONS, Settings, check_whole, methods_with
from ._threads import Threads
from ._values import read_values


@dataclass(frozen=True)
class Study:
    """A design with its data, ready for stage 1."""

    inputs: Inputs
    settings: Settings
    design: Design
    source: Matched | AsGiven
    values: str  # what the values were found to be
    holds_counts: bool  # even if they are ranked as given
    notes: list[str]
    threads: Threads

    def run(self, tasks: Sequence[Sequence[Task]], wanted: np.ndarray, min_pct: float | None = None) -> list[Outcome]:
        """Run each analysis's tasks on the wanted genes."""
        return self.source.run(tasks, wanted, self.settings.min_pct if min_pct is None else min_pct, self.threads)

    def common_depth(self, analysis: Analysis) -> float:
        """The depth at which an analysis compares, or NaN."""
        if isinstance(self.source, AsGiven):
            return np.nan
        return next(d.common for d, a in zip(self.source.depths, self.design.analyses, strict=True) if a is analysis)

    def problem(self, comparison: Comparison, outcome: Outcome, levels: Levels) -> Problem:
        """Gather what stage 2 needs."""
        settings = self.settings
        return Problem(
            levels,
            comparison.model,
            *outcome.noise_factors(comparison.sample_of, comparison.model.cells),
            weighted=settings.weighted,
            n_permutations=settings.n_permutations or DEFAULT_PERMUTATIONS,
            seed=settings.random_state,
        )


def layout_of(comparison: Comparison, settings: Settings) -> Layout:
    """Say what the method needs of stage 1 for a comparison."""
    method = METHODS[settings.method]
    return Layout(comparison.sample_of, comparison.n_cases, settings.metric, method.pooled, method.with_interaction)


def check_pairs(layout: Layout) -> None:
    """Refuse to list more pairs of subjects than the limit."""
    n = int(layout.sample_of.max()) + 1
    n_rows, first_column = layout.sides(n)
    pairs = n_rows * (n - first_column)
    mend = "method='moderated' with metric='pi' lists no pairs."
    _limits.enforce(pairs, _limits.SUBJECT_PAIRS, "pairs of subjects", mend)


@contextmanager
def open_study(inputs: Inputs, settings: Settings, n_jobs: int | None) -> Iterator[Study]:
    """Check the design, then read the values. Threads and temporary files end with the block."""
    if n_jobs not in (None, -1):
        check_whole("n_jobs", n_jobs, 1)
    question, samples, settings = _ask(inputs, settings)
    design = _checked_plan(samples, question, settings, len(inputs.genes))
    # Tiny probabilities may underflow, whatever the user has told numpy.
    with Threads(n_jobs) as threads, closing(inputs.matrix), np.errstate(under="ignore"):
        of_cell = _cells_in_use(design)
        reading = read_values(inputs, settings, of_cell, threads)
        counts, values = reading.counts, reading.description
        source: Matched | AsGiven
        if counts is None:
            log.info("The values are ranked as given: %s.", values)
            source = AsGiven(inputs.matrix, of_cell, _parts(design), reading.rate)
        else:
            if (empty := (of_cell >= 0) & (counts.cells["size"] == 0)).any():
                why = "no counts" if settings.size_factor_key is None else "a size factor of zero"
                design = _checked_plan(samples.without(empty, why), question, settings, len(inputs.genes))
            own_sizes = settings.size_factor_key is None
            source = Matched(inputs.matrix, counts, _cells_in_use(design), _parts(design), own_sizes, threads)
            depths = ", ".join(
                f"{own.common:.4g}" + f" in {analysis.split!r}" * bool(analysis.split)
                for own, analysis in zip(source.depths, design.analyses, strict=True)
            )
            log.info("The values are %s, and are compared at a common depth of %s.", values, depths)
        notes = [*design.account.notes, *reading.notes]
        yield Study(inputs, settings, design, source, values, reading.holds_counts, notes, threads)


def _ask(inputs: Inputs, settings: Settings) -> tuple[Question, Samples, Settings]:
    obs = inputs.obs
    if settings.formula is not None:
        formula = FormulaQuestion.of(settings.formula, str(settings.term), list(obs))
        if settings.split_by in formula.variables:
            raise ValueError(
                f"{settings.split_by!r} is constant within each split, so it cannot be in the formula too."
            )
        if settings.sample_key in formula.variables:
            raise ValueError(
                f"{settings.sample_key!r} is the sample_key, so leave it out of the formula. "
                "Pairing needs no term: it follows from sample_key."
            )
        defining = {name: obs[name] for name in formula.variables}
        samples = find_samples(obs, settings.sample_key, settings.split_by, defining, (), formula.term_variables)
        return formula, samples, replace(settings, term=formula.term)
    groupby = str(settings.groupby)
    groups, labels = GroupQuestion.of(
        obs[groupby], settings.groups, settings.reference, settings.covariates, settings.min_cells
    )
    samples = find_samples(
        obs, settings.sample_key, settings.split_by, {groupby: labels}, settings.covariates, [groupby]
    )
    return (groups, samples, replace(settings, groups=tuple(groups.groups), reference=groups.reference or "rest"))


def _checked_plan(samples: Samples, question: Question, settings: Settings, n_genes: int) -> Design:
    design, method = plan(samples, question, settings.min_cells), METHODS[settings.method]
    comparisons = [(a, c) for a in design.analyses for c in (*a.comparisons, a.joint) if c is not None]
    n_levels = max(len(samples), sum(len(c.model.x) for _, c in comparisons) // 2)
    _limits.enforce(
        n_levels * n_genes, _limits.SAMPLE_GENE_PAIRS, "samples × genes", "Run the cell types in several calls."
    )
    for analysis, comparison in comparisons:
        if not method.paired and comparison.model.repeated.any():
            twice = np.append(comparison.model.repeated, False)[comparison.sample_of]
            raise ValueError(
                f"method={settings.method!r} assumes independent subjects, but "
                f"{samples.named(analysis.samples[twice])} of {settings.sample_key!r} have cells in several groups. "
                f"For paired samples, choose method from {methods_with('paired')}."
            )
        if method.with_interaction:
            mend = "Choose fewer groups, or use method='moderated'."
            _limits.enforce(
                comparison.model.n_tested + 1, _limits.MIXED_MODEL_GROUPS, "groups in one mixed model", mend
            )
        if method.with_interaction or settings.metric != "pi":
            check_pairs(layout_of(comparison, settings))
    return design


def _parts(design: Design) -> list[Part]:
    return [Part(analysis.samples, analysis.cells, analysis.small) for analysis in design.analyses]


def _cells_in_use(design: Design) -> np.ndarray:
    renumbered = np.full(len(design.samples) + 1, -1, np.int32)
    for analysis in design.analyses:
        renumbered[analysis.samples] = analysis.samples
    return renumbered[design.samples.of_cell]
