"""From the settings and obs to a design that the method can take."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._compare import LevelRequest
from ..._counts import Balance
from ..._design import (
    REST,
    Comparison,
    Design,
    FormulaPlanner,
    GroupPlanner,
    Planner,
    Samples,
    Split,
    as_labels,
    balance_weights,
    find_samples,
    is_numeric,
    plan,
    unbalanced_cells,
)
from ..._models import METHODS, methods_with
from ..._store import Settings
from ..._utils import limits
from .._inputs import Columns

_MOST_NUMERIC_STATES = 50


def request_for(comparison: Comparison, settings: Settings) -> LevelRequest:
    """Say what the method needs of stage 1 for a comparison."""
    method = METHODS[settings.method]
    return LevelRequest(comparison, settings.metric, method.sided, method.with_interaction)


@dataclass(frozen=True)
class Planning:
    """The samples of a call and what is asked of them. Planning starts again from here if cells drop out."""

    settings: Settings  # with levels and terms spelt as the data spell them
    planner: Planner
    samples: Samples
    variables: pd.DataFrame  # of each sample, as the model reads them
    states: pd.Categorical | None  # each cell's level of balance_by
    n_genes: int

    @classmethod
    def of(cls, obs: Columns, settings: Settings, n_genes: int) -> Planning:
        planner: Planner
        if settings.formula is None:
            groupby, asked = str(settings.groupby), (settings.groups, settings.reference, settings.versus_rest)
            planner, labels = GroupPlanner.of(obs[groupby], *asked, settings.min_cells)
            groups, reference = tuple(planner.groups), planner.reference
            settings = replace(settings, groups=groups, reference=reference or REST, versus_rest=reference is None)
            defining, grouping = {groupby: labels}, [groupby]
            categorical, baselines = {groupby}, {groupby: reference} if reference else {}
        else:
            tested, asked_baselines = settings.contrast or str(settings.term), settings.reference_levels or {}
            planner = FormulaPlanner.of(settings.formula, tested, asked_baselines, obs, settings.sample_key)
            _refuse_second_roles(planner.variables, settings)
            defining, grouping = {name: obs[name] for name in planner.variables}, planner.tested.variables
            categorical, baselines = planner.categorical, planner.reference
            settings = replace(settings, term=settings.term and planner.name, reference_levels=baselines)
        samples = find_samples(obs, settings.sample_key, settings.split_by, defining, settings.covariates, grouping)
        states = None
        if settings.balance_by is not None:
            states = _states(obs[settings.balance_by])
            samples = samples.without((samples.of_cell >= 0) & (states.codes < 0), f"no {settings.balance_by!r} label")
        return cls(settings, planner, samples, samples.variables(categorical, baselines), states, n_genes)

    def design(self) -> tuple[Design, Balance | None]:
        """Plan and check every comparison. With balance_by, also weight the cells."""
        design = plan(self.samples, self.variables, self.planner, self.settings.min_cells)
        balance = None
        if self.states is not None:
            design = self._balanced(design, self.states)
            balance = Balance(self.states.codes.astype(np.int64), balance_weights(design, self.states))
        comparisons = [(split, one) for split in design.splits for one in (*split.comparisons, split.joint) if one]
        n_levels = max(len(design.samples), sum(len(one.model.x) for _, one in comparisons) // 2)
        hint = "Run the cell types in several calls."
        limits.enforce(n_levels * self.n_genes, limits.SAMPLE_GENE_PAIRS, "samples × genes", hint)
        for split, comparison in comparisons:
            self._check_method(split, comparison)
        return design, balance

    def _balanced(self, design: Design, states: pd.Categorical) -> Design:
        column, min_cells = str(self.settings.balance_by), self.settings.min_cells
        lost, notes = unbalanced_cells(design, states, column)
        if not lost.any():
            return design
        samples = design.samples.without(lost, f"no match in {column!r} among the other samples")
        return plan(replace(samples, notes=samples.notes + notes), self.variables, self.planner, min_cells)

    def _check_method(self, split: Split, comparison: Comparison) -> None:
        settings, method = self.settings, METHODS[self.settings.method]
        if not method.paired and comparison.model.is_paired:
            repeated = np.append(comparison.model.repeated, False)[comparison.sample_of]
            raise ValueError(
                f"method={settings.method!r} assumes independent subjects, but "
                f"{self.samples.named(split.samples[repeated])} of {settings.sample_key!r} have cells in several "
                f"groups. For paired samples, choose method from {methods_with('paired')}."
            )
        if settings.lfc_threshold and comparison.model.n_tested > 1 and comparison is not split.joint:
            raise ValueError(
                f"lfc_threshold needs one fold change, and {comparison.group!r} has {comparison.model.n_tested} "
                "coefficients. Test a contrast of two of its levels."
            )
        if method.with_interaction:
            hint = "Choose fewer groups, or use method='moderated'."
            limits.enforce(comparison.model.n_tested + 1, limits.MIXED_MODEL_GROUPS, "groups in one mixed model", hint)
        if method.with_interaction or settings.metric != "pi":
            request_for(comparison, settings).check_pairs()


def _refuse_second_roles(variables: list[str], settings: Settings) -> None:
    if settings.split_by in variables:
        raise ValueError(f"{settings.split_by!r} is constant within each split, so it cannot be in the formula too.")
    if settings.balance_by in variables:
        raise ValueError(f"balance_by={settings.balance_by!r} adjusts for it already, so leave it out of the formula.")
    if settings.sample_key in variables:
        raise ValueError(
            f"{settings.sample_key!r} is the sample_key, so leave it out of the formula. "
            "Pairing needs no term: it follows from sample_key."
        )


def _states(column: pd.Series) -> pd.Categorical:
    if is_numeric(column) and column.nunique() > _MOST_NUMERIC_STATES:
        raise ValueError(f"balance_by={column.name!r} is continuous. Cut it into a few levels, as with pandas.qcut.")
    states = as_labels(column)
    if len(states.categories) < 2:
        raise ValueError(f"balance_by={column.name!r} needs two levels or more, and has {len(states.categories)}.")
    limits.enforce(len(states.categories), limits.STATES, f"levels of {column.name!r}", "Merge them.")
    return states
