"""Sort cells into samples: the cells of one subject in one group, within one split."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._utils import limits
from .._utils.messages import in_split, listing, phrases
from ._doubts import MISSING_WORDS, NO_SUBJECT_WORDS, UNKNOWN_WORDS, missing_codes, odd_labels
from ._labels import as_labels, is_numeric, joined_labels, text, with_first

Obs = Mapping[str, pd.Series]  # columns of obs, by their names
_MOST_DESCRIBED = 3


@dataclass(frozen=True)
class Samples:
    """All samples, in the order of their split, group and subject."""

    of_cell: np.ndarray  # -1 for a cell that is left out
    cells_left_out: dict[str, int]
    split: pd.Categorical
    subject: pd.Categorical
    values: dict[str, pd.Series]  # each variable of the model: floats, or text categories
    as_in_obs: dict[str, pd.Series]  # the same, with the types that obs gives them
    varying: dict[str, np.ndarray]  # the samples within which a variable is not constant
    balanceable: set[str]  # the covariates that have most cells in levels which every sample has
    covariates: Sequence[str]  # The other variables mark out the samples.
    notes: list[str]

    def __len__(self) -> int:
        return len(self.subject)

    @property
    def defining(self) -> list[str]:
        """The variables that mark out a subject's samples."""
        return [name for name in self.values if name not in self.covariates]

    @cached_property
    def labels(self) -> np.ndarray:
        """A name for each sample's group."""
        return joined_labels(pd.DataFrame({name: self.values[name] for name in self.defining}))

    def table(self) -> pd.DataFrame:
        """Each sample's split, subject and group."""
        columns = {"split": self.split, "subject": self.subject, "group": self.labels}
        return pd.DataFrame({name: np.asarray(labels, object) for name, labels in columns.items()}, dtype=object)

    def variables(self, categorical: Collection[str], references: Mapping[str, str]) -> pd.DataFrame:
        """The variables as the model reads them: floats, or categories with the reference first."""
        columns = {}
        for name, values in self.values.items():
            if name in categorical or not is_numeric(values):
                values = pd.Series(with_first(as_labels(values), references.get(name)))
            columns[name] = values.mask(self.varying[name])
        return pd.DataFrame(columns)

    def n_cells(self) -> np.ndarray:
        return np.bincount(self.of_cell + 1, minlength=len(self) + 1)[1:]

    def without(self, cells: np.ndarray, reason: str) -> Samples:
        """Leave out some cells, and count them."""
        if not cells.any():
            return self
        left_out = self.cells_left_out | {reason: int(cells.sum())}
        return replace(self, of_cell=np.where(cells, -1, self.of_cell), cells_left_out=left_out)

    def checked(self, name: str, which: np.ndarray) -> pd.Series:
        """A variable's values for some samples, each of which must have exactly one."""
        values = self.values[name].iloc[which].reset_index(drop=True)
        varying = self.varying[name][which]
        if varying.any():
            raise ValueError(
                f"{name!r} varies, or is partly missing, within the samples of {self.named(which[varying])}. "
                f"A covariate needs one value for each subject and group. {self._advice_on_varying(name)}"
            )
        missing = ~np.isfinite(values) if is_numeric(values) else values.isna()
        if missing.any():
            raise ValueError(
                f"{name!r} is missing for {self.named(which[missing.to_numpy()])}. "
                "Fill it in, or leave out those subjects or that covariate."
            )
        return values

    def _advice_on_varying(self, name: str) -> str:
        if name in self.balanceable:
            return "Pass it as balance_by, put it in rank_genes_formula, or use split_by."
        formula = " + ".join(one if one.isidentifier() else f"`{one}`" for one in reversed(self.values))
        as_samples = f"rank_genes_formula with '~ {formula}', which makes a sample of each value"
        if is_numeric(self.values[name]):
            return f"Average it first. If it has only a few values, use {as_samples}."
        return f"Use {as_samples}. Or give those samples the value that most of their cells have."

    def named(self, which: np.ndarray) -> str:
        """List the subjects of some samples."""
        return listing(self.subject[which].unique())

    def describe(self, sample: int) -> str:
        """Name one sample for a message. Its label is a word only if one category defines it."""
        subject, where = f"subject {self.subject[sample]!r}", in_split(self.split[sample])
        if len(self.defining) == 1 and not is_numeric(self.values[self.defining[0]]):
            return f"{subject} of group {self.labels[sample]!r}{where}"
        own = self.subject.codes == self.subject.codes[sample]
        apart = [f"{name}={text(column[sample])}" for name, column in self.values.items() if column[own].nunique() > 1]
        return f"{subject} ({', '.join(apart)}){where}" if apart else subject + where

    def summarise(self, which: np.ndarray) -> str:
        """Name a few samples, or else the subjects and splits of many."""
        if len(which) <= _MOST_DESCRIBED:
            return phrases(self.describe(sample) for sample in which.tolist())
        splits = [name for name in self.split[which].unique() if name]
        where = f", in {listing(splits, _MOST_DESCRIBED)}" if splits else ""
        return f"those of {listing(self.subject[which].unique(), 5)}{where}. The result's 'samples' lists them all"


def find_samples(
    obs: Obs, sample_key: str, split_by: str | None, defining: Obs, covariates: Sequence[str], grouping: Sequence[str]
) -> Samples:
    """Find the samples that subject, split and the `defining` variables mark out.

    Cells without a label in a `grouping` variable are left out. Any other variable that is missing is a missing
    covariate: its samples stay, and are refused by name.
    """
    subject = as_labels(obs[sample_key])
    n_cells = len(subject)
    if len(subject.categories) == n_cells:
        raise ValueError(
            f"{sample_key!r} is different for every cell ({listing(subject.categories, 3)}). "
            "sample_key must name the subject, such as the donor, that many cells share."
        )
    split = as_labels(obs[split_by]) if split_by else pd.Categorical.from_codes(np.zeros(n_cells, int), [""])
    limits.enforce(len(split.categories), limits.SPLITS, f"levels of {split_by!r}", "Split by a coarser column.")
    columns = {name: obs[name] for name in covariates} | dict(defining)
    variables = {name: _variable(column) for name, column in columns.items()}

    keys = {split_by or "": split.codes} | {name: _codes(variables[name]) for name in defining}
    keys[sample_key] = subject.codes
    label_names = [split_by or "", *(name for name in grouping if not is_numeric(variables[name])), sample_key]
    labelled, left_out = _labelled_cells({name: keys[name] for name in label_names})
    of_labelled = _number_combinations(codes[labelled] for codes in keys.values())
    of_cell = np.full(n_cells, -1, np.int32)
    of_cell[labelled] = of_labelled
    one_cell = np.empty(of_labelled.max() + 1, np.int64)  # of each sample
    one_cell[of_labelled] = np.flatnonzero(labelled)

    varying = {name: np.zeros(len(one_cell), bool) for name in variables}
    balanceable = set()
    for name in covariates:
        codes = _codes(variables[name])
        differs = codes[labelled] != codes[one_cell][of_labelled]
        varying[name][of_labelled[differs]] = True
        if differs.any() and not is_numeric(variables[name]) and _is_shared(codes[labelled], of_labelled):
            balanceable.add(name)
    values = {name: column.iloc[one_cell].reset_index(drop=True) for name, column in variables.items()}
    as_in_obs = {name: column.iloc[one_cell].reset_index(drop=True) for name, column in columns.items()}

    notes = odd_labels(subject.categories, sample_key, NO_SUBJECT_WORDS)
    notes += odd_labels(split.categories, split_by or "", MISSING_WORDS)
    for name, column in values.items():
        if is_numeric(column):
            notes += missing_codes(column.to_numpy(), name)
        else:
            notes += odd_labels(column.cat.categories, name, UNKNOWN_WORDS)
    split, subject = split[one_cell], subject[one_cell]
    return Samples(of_cell, left_out, split, subject, values, as_in_obs, varying, balanceable, covariates, notes)


def _is_shared(levels: np.ndarray, sample_of: np.ndarray) -> bool:
    """Whether most cells are in levels that every sample has. balance_by would lose the others."""
    n_samples = pd.Series(sample_of).groupby(levels).transform("nunique").to_numpy()
    return bool(np.mean((n_samples > sample_of.max()) & (levels >= 0)) > 0.5)


def _labelled_cells(labels: Mapping[str, np.ndarray]) -> tuple[np.ndarray, dict[str, int]]:
    """Find the cells that have every label, and count the others by the first label that they lack."""
    labelled = np.ones(len(next(iter(labels.values()))), bool)
    left_out = {}
    for name, codes in labels.items():
        lost = np.count_nonzero(labelled & (codes < 0))
        if lost:
            left_out[f"no {name!r} label"] = int(lost)
            labelled &= codes >= 0
    if not labelled.any():
        counts = ", ".join(f"{n:,} have {why}" for why, n in left_out.items())
        raise ValueError(f"No cell has all its labels: {counts}.")
    return labelled, left_out


def _number_combinations(keys: Iterable[np.ndarray]) -> np.ndarray:
    """Number the distinct combinations of some codes, in the order of the first, then the second, and so on."""
    numbers = np.zeros(1, np.int64)
    for codes in keys:
        numbers = pd.factorize(numbers * (int(codes.max()) + 2) + codes + 1, sort=True)[0]
    return numbers


def _variable(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "mMc":
        raise TypeError(f"{column.name!r} holds {column.dtype} values. Convert it to numbers or to labels.")
    return pd.Series(column.to_numpy(float, na_value=np.nan) if is_numeric(column) else as_labels(column))


def _codes(variable: pd.Series) -> np.ndarray:
    return pd.factorize(variable, sort=True)[0] if is_numeric(variable) else variable.cat.codes.to_numpy()
