"""The linear model of one comparison, and the checks that it can be fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _limits
from .._messages import listing


class DesignError(ValueError):
    """A comparison cannot be made. Others in the same call may still run."""


@dataclass(frozen=True)
class Column:
    """A column of the design matrix, and the obs column or term that it comes from."""

    name: str
    source: str
    values: np.ndarray

    def pooled(self, sample_of: np.ndarray, cells: np.ndarray) -> Column:
        """Average over the cells of samples that are pooled. A level is such an average too."""
        shares = cells / np.bincount(sample_of, cells)[sample_of]
        return replace(self, values=np.bincount(sample_of, self.values * shares))


@dataclass(frozen=True)
class Model:
    """Samples as stage 2 sees them. The columns of `x` are the intercept, the tested ones, and the others."""

    x: np.ndarray
    n_tested: int
    names: tuple[str, ...]
    scales: np.ndarray  # what each column was divided by, after centring
    subject: np.ndarray
    group: np.ndarray  # samples that share a variance; the reference comes last
    cells: np.ndarray

    @property
    def tested(self) -> slice:
        return slice(1, 1 + self.n_tested)

    @property
    def residual_df(self) -> int:
        return self.x.shape[0] - self.x.shape[1]

    @property
    def repeated(self) -> np.ndarray:
        """The samples whose subject has others."""
        return np.bincount(self.subject)[self.subject] > 1

    def exchangeable(self) -> list[np.ndarray]:
        """Sets of samples whose labels may be swapped: each repeated subject's, and all the single ones."""
        block = np.where(self.repeated, self.subject, -1)
        return [np.flatnonzero(block == code) for code in np.unique(block)]

    def within_subjects(self, columns: np.ndarray) -> np.ndarray:
        """Centre columns on each subject's mean."""
        sums = np.zeros((self.subject.max() + 1, columns.shape[1]))
        np.add.at(sums, self.subject, columns)
        return columns - (sums / np.bincount(self.subject)[:, None])[self.subject]


@dataclass(frozen=True)
class Comparison:
    """A model, and how its samples are formed from those of the analysis. Cases come first."""

    group: str
    reference: str
    sample_of: np.ndarray
    n_cases: int | None  # None for a formula, which has no two sides
    model: Model

    def shuffled(self, rng: np.random.Generator) -> Comparison | None:
        """Deal the tested labels out again. Covariates stay with their samples. None if that is no use."""
        model, given = self.model, self.model.x[:, self.model.tested]
        donor = np.arange(len(given))
        if np.allclose(model.within_subjects(given), 0):
            donor = rng.permutation(np.unique(model.subject, return_index=True)[1])[model.subject]
        else:
            for block in model.exchangeable():
                donor[block] = rng.permutation(block)
        x, group = model.x.copy(), model.group[donor]
        x[:, model.tested] = given[donor]
        rank = np.linalg.matrix_rank
        if rank(x) < x.shape[1] or rank(np.hstack([x, given])) == x.shape[1]:
            return None  # confounded, or the real labels again
        order = np.argsort(group, kind="stable")
        model = replace(model, x=x[order], subject=model.subject[order], group=group[order], cells=model.cells[order])
        return replace(self, sample_of=np.append(np.argsort(order), -1)[self.sample_of], model=model)


def build_model(
    tested: Sequence[Column], others: Sequence[Column], subjects: np.ndarray, group: np.ndarray, cells: np.ndarray
) -> Model:
    """Assemble and check a model. Columns are standardised, so that their units cannot matter."""
    columns = [*tested, *others]
    sources = listing(dict.fromkeys(column.source for column in columns))
    _limits.enforce(len(columns), _limits.MODEL_COLUMNS, f"model columns for {sources}", "Use fewer categories.")
    if len(cells) <= len(columns) + 1:
        raise DesignError(
            f"{sources} take {len(columns) + 1} coefficients, which leaves no residual degrees of freedom with "
            f"{len(cells)} samples ({listing(dict.fromkeys(subjects))}). Use fewer covariates"
        )
    raw = np.column_stack([column.values for column in columns]).astype(float)
    for column, spread in zip(columns, np.ptp(raw, axis=0), strict=True):
        if spread == 0:
            raise DesignError(
                f"{column.name!r} is the same for all of {listing(dict.fromkeys(subjects))}. Leave it out"
            )
    scales = np.concatenate([[1], np.ptp(raw, axis=0)])
    x = np.column_stack([np.ones(len(raw)), raw - raw.mean(axis=0)]) / scales
    independent = np.abs(np.diag(np.linalg.qr(x, mode="r"))) > 1e-6
    if not independent.all():
        culprit = int(np.argmin(independent))
        weights = np.linalg.lstsq(x[:, :culprit], x[:, culprit])[0][1:]
        partners = dict.fromkeys(columns[i].source for i in np.flatnonzero(np.abs(weights) > 1e-6))
        raise DesignError(
            f"{columns[culprit - 1].source!r} is confounded with {listing(partners)} among "
            f"{listing(dict.fromkeys(subjects))}, so their effects cannot be told apart. Leave one out"
        )
    subject = np.unique(subjects.astype(str), return_inverse=True)[1]
    names = ("intercept", *(column.name for column in columns))
    model = Model(x, len(tested), names, scales, subject, group, cells)
    within = np.linalg.matrix_rank(model.within_subjects(x), tol=1e-8)
    if model.repeated.all() and within >= len(x) - (subject.max() + 1):
        raise DesignError(
            f"{sources} leave no residual degrees of freedom within the subjects {listing(dict.fromkeys(subjects))}. "
            "Use fewer covariates"
        )
    return model
