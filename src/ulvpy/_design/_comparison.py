"""One test in a split, and its samples, which may be pooled from those of the call."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from ._labels import joined_labels
from ._model import Model

REST = "rest"  # how users ask for all other groups, and how those are shown. A level can have the same name.


@dataclass(frozen=True)
class Hypothesis:
    """What a comparison tests: a group against a reference or the rest, or a formula's term or contrast."""

    kind: Literal["groups", "rest", "term", "contrast"]
    tested: tuple[str, ...]  # columns of obs, the main one first
    interacting: tuple[str, ...] = ()  # others, which are held at a value or averaged over
    is_slope: bool = False  # The estimate is per unit of a quantity.
    is_plain_slope: bool = False  # That quantity is the bare column, and no other term reads it.

    @property
    def versus_rest(self) -> bool:
        return self.kind == "rest"

    @property
    def has_sides(self) -> bool:
        return self.kind in ("groups", "rest")


@dataclass(frozen=True)
class Comparison:
    """A model, and how its samples are pooled from those of the split. Cases come first."""

    group: str
    reference: str  # "" for a formula
    description: str  # says which way it compares, as in "stim vs ctrl"
    sample_of: np.ndarray  # for each sample of the split: its row of the model, or -1
    n_cases: int | None  # None for a formula, which has no two sides
    model: Model
    hypothesis: Hypothesis
    needs_additive_scale: bool = False  # True for an interaction, or a contrast of over two conditions

    def shuffled(self, rng: np.random.Generator) -> Comparison | None:
        """Deal the tested labels out again. Covariates stay with their samples. None if that is no use."""
        model = self.model
        given = model.x[:, model.tested]
        source = np.arange(len(given))  # the sample whose labels each sample gets
        if np.allclose(model.within_subjects(given), 0):
            first_samples = np.unique(model.subject, return_index=True)[1]
            source = rng.permutation(first_samples)[model.subject]
        else:
            for block in model.exchangeable():
                source[block] = rng.permutation(block)
        x = model.x.copy()
        x[:, model.tested] = given[source]
        is_confounded = np.linalg.matrix_rank(x) < x.shape[1]
        is_real = np.linalg.matrix_rank(np.hstack([x, given])) == x.shape[1]
        if is_confounded or is_real:
            return None
        group = model.group[source]
        order = np.argsort(group, kind="stable")
        model = replace(model, x=x, group=group).reordered(order)
        return replace(self, sample_of=np.append(np.argsort(order), -1)[self.sample_of], model=model)


class ComparisonSamples(NamedTuple):
    """A row for each sample of a model."""

    table: pd.DataFrame  # its subject, the label of its group, and its side: "group", "reference", "rest" or ""
    variables: pd.DataFrame  # A value is missing where the sample was pooled over several.
    sample_of: pd.Series  # the row that each sample of the call went into, for those that take part

    @classmethod
    def of(cls, samples: pd.DataFrame, variables: pd.DataFrame, defining: list[str], sample_of: pd.Series) -> Self:
        """Pool the call's samples, given as their subjects and groups, and their variables."""
        first = sample_of.index[np.unique(sample_of, return_index=True)[1]]
        pooled = pooled_variables(variables, sample_of)
        table = samples.loc[first, ["subject", "group"]].reset_index(drop=True).assign(side="")
        naming = pooled[defining].dropna(axis=1)
        if 0 < naming.shape[1] < len(defining):  # A variable that was pooled over names no sample.
            table["group"] = joined_labels(naming)
        return cls(table.astype(object), pooled, sample_of)

    def with_sides(self, n_cases: int, versus_rest: bool) -> Self:
        """Tell the cases, which come first, from what they are compared with."""
        side = np.where(self.table.index < n_cases, "group", "rest" if versus_rest else "reference")
        table = self.table.assign(group=np.where(side == "rest", REST, self.table["group"]), side=side)
        return self._replace(table=table.astype(object))


def pooled_variables(variables: pd.DataFrame, sample_of: pd.Series) -> pd.DataFrame:
    """The variables of pooled samples, which are missing where their members differ."""
    members = variables.loc[sample_of.index].groupby(sample_of)
    return members.first().where(members.nunique(dropna=False) == 1).rename_axis(None)
