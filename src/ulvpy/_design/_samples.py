"""Sort cells into samples: the cells of one subject in one group, within one split."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .. import _limits
from .._messages import listing
from ._labels import as_labels, doubts_about, is_numeric, text


@dataclass(frozen=True)
class Samples:
    """All samples, in the order of their split, group and subject."""

    of_cell: np.ndarray  # -1 for a cell that is left out
    cells_left_out: dict[str, int]
    split: pd.Categorical
    subject: pd.Categorical
    values: dict[str, pd.Series]  # each variable of the model: floats, or text categories
    varying: dict[str, np.ndarray]  # the samples within which a variable is not constant
    notes: list[str]

    def __len__(self) -> int:
        return len(self.subject)

    def n_cells(self) -> np.ndarray:
        return np.bincount(self.of_cell + 1, minlength=len(self) + 1)[1:]

    def without(self, cells: np.ndarray, reason: str) -> Samples:
        counted = self.cells_left_out | {reason: int(cells.sum())}
        return replace(self, of_cell=np.where(cells, -1, self.of_cell), cells_left_out=counted)

    def checked(self, name: str, which: np.ndarray) -> pd.Series:
        """A variable's values for some samples, each of which must have exactly one."""
        values = self.values[name].iloc[which].reset_index(drop=True)
        if (varying := self.varying[name][which]).any():
            raise ValueError(
                f"{name!r} varies, or is partly missing, within the samples of {self.named(which[varying])}. "
                "A covariate needs one value for each subject and group: "
                + ("average it first" if is_numeric(values) else "put it in rank_genes_formula")
                + ", or use split_by."
            )
        missing = ~np.isfinite(values) if is_numeric(values) else values.isna()
        if missing.any():
            raise ValueError(
                f"{name!r} is missing for {self.named(which[missing.to_numpy()])}. "
                "Fill it in, or leave out those subjects or that covariate."
            )
        return values

    def labelled_by(self, names: Sequence[str]) -> np.ndarray:
        """Each sample's values of some variables, as one label."""
        rows = zip(*(self.values[name] for name in names), strict=True)
        return np.array([", ".join(map(text, row)) for row in rows], object)

    def named(self, which: np.ndarray) -> str:
        return listing(self.subject[which].unique())


def find_samples(
    obs: Mapping[str, pd.Series],
    sample_key: str,
    split_by: str | None,
    defining: Mapping[str, pd.Series],
    describing: Sequence[str],
    grouping: Sequence[str],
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
    _limits.enforce(len(split.categories), _limits.SPLITS, f"levels of {split_by!r}", "Split by a coarser column.")
    variables = {name: _variable(column) for name, column in {**{n: obs[n] for n in describing}, **defining}.items()}

    keys = {
        split_by or "": split.codes,
        **{name: _codes(variables[name]) for name in defining},
        sample_key: subject.codes,
    }
    labelled, left_out = np.ones(n_cells, bool), {}
    for name, codes in keys.items():
        is_label = name not in variables or (name in grouping and not is_numeric(variables[name]))
        if is_label and (lost := int(np.sum(labelled & (codes < 0)))):
            left_out[f"no {name!r} label"] = lost
            labelled &= codes >= 0
    if not labelled.any():
        raise ValueError(
            f"No cell has all its labels: {', '.join(f'{n:,} have {why}' for why, n in left_out.items())}."
        )
    rank = np.zeros(labelled.sum(), np.int64)
    for codes in keys.values():
        rank = pd.factorize(rank * (int(codes.max()) + 2) + codes[labelled] + 1, sort=True)[0]
    of_cell, a_cell = np.full(n_cells, -1, np.int32), np.empty(rank.max() + 1, np.int64)
    of_cell[labelled], a_cell[rank] = rank, np.flatnonzero(labelled)

    varying = {name: np.zeros(len(a_cell), bool) for name in variables}
    for name in describing:
        codes = _codes(variables[name])
        varying[name][rank[codes[labelled] != codes[a_cell][rank]]] = True
    notes = doubts_about(subject.categories, sample_key) + doubts_about(split.categories, split_by or "")
    for name, column in variables.items():
        notes += [] if is_numeric(column) else doubts_about(column.cat.categories, name)
    values = {name: column.iloc[a_cell].reset_index(drop=True) for name, column in variables.items()}
    return Samples(of_cell, left_out, split[a_cell], subject[a_cell], values, varying, notes)


def _variable(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "mMc":
        raise TypeError(f"{column.name!r} holds {column.dtype} values. Convert it to numbers or to labels.")
    return pd.Series(column.to_numpy(float, na_value=np.nan) if is_numeric(column) else as_labels(column))


def _codes(variable: pd.Series) -> np.ndarray:
    return pd.factorize(variable, sort=True)[0] if is_numeric(variable) else variable.cat.codes.to_numpy()
