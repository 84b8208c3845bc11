"""The linear model of one comparison, and the checks that it can be fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._utils import limits
from .._utils.messages import inform, listing

_INDEPENDENT = 1e-6  # what must be left of a standardised column after the earlier ones are taken out


class DesignError(ValueError):
    """A comparison cannot be made. Others in the same call may still run.

    `cause` says why without naming subjects, so that it is the same wherever it recurs.
    """

    def __init__(self, message: str, cause: str | None = None) -> None:
        super().__init__(message)
        self.cause = cause or message


def sum_by(codes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Add up the rows that share a code. Those with -1 are left out."""
    used = np.flatnonzero(codes >= 0)
    used = used[np.argsort(codes[used], kind="stable")]
    starts = np.flatnonzero(np.diff(codes[used], prepend=-1))
    if len(starts) == len(used):
        return rows[used]
    return sparse.csr_array((np.ones(len(used)), used, np.append(starts, len(used))), (len(starts), len(codes))) @ rows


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


class RandomTerm(NamedTuple):
    """Effects that are drawn from one normal distribution, such as one for each subject."""

    name: str
    level: np.ndarray  # for each sample: which of the effects it has, numbered from 0
    values: np.ndarray  # for each sample: what multiplies that effect, which is one for a random intercept

    @property
    def z(self) -> sparse.csr_array:
        """The samples × levels design matrix."""
        return sparse.csr_array((self.values, (np.arange(len(self.level)), self.level)))


def pairing(subject: np.ndarray) -> tuple[RandomTerm, ...]:
    """The random term of the subjects, if any of them has several samples."""
    return (RandomTerm("subject", subject, np.ones(len(subject))),) if subject.max() + 1 < len(subject) else ()


@dataclass(frozen=True)
class Model:
    """Samples as stage 2 sees them. A contrast is a matrix whose rows weigh the columns of `x`."""

    x: np.ndarray  # samples × columns: the intercept, the tested columns, and the others
    n_tested: int
    names: tuple[str, ...]  # of the columns
    scales: np.ndarray  # what each column was divided by, after centring
    subject: np.ndarray  # each sample's, numbered from 0
    group: np.ndarray  # samples that share a variance; the reference comes last
    cells: np.ndarray  # the number in each sample
    random: tuple[RandomTerm, ...]  # The fit is quickest if the first has the most levels.

    @property
    def tested(self) -> slice:
        return slice(1, 1 + self.n_tested)

    @property
    def contrast(self) -> np.ndarray:
        """The coefficients of the tested columns, each per unit of its column."""
        return np.diag(1 / self.scales)[self.tested]

    def columns_of(self, contrast: np.ndarray) -> np.ndarray:
        """The columns whose coefficients are the rows of a contrast, beside those of the model without it."""
        return self.x @ np.linalg.pinv(contrast)

    def without(self, contrast: np.ndarray) -> Model:
        """The null model, in which a contrast is zero. Its columns are mixtures, and have no names."""
        x = self.x @ linalg.null_space(contrast / np.abs(contrast).max(axis=1, keepdims=True))
        return replace(self, x=x, n_tested=0, names=("",) * x.shape[1], scales=np.ones(x.shape[1]))

    def effect(self, contrast: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        """Each gene's estimate. With several rows, the gap between the highest and lowest fitted value."""
        return estimate[0] if len(contrast) == 1 else np.ptp(self.columns_of(contrast) @ estimate, axis=0)

    @property
    def residual_df(self) -> int:
        return self.x.shape[0] - self.x.shape[1]

    @cached_property
    def repeated(self) -> np.ndarray:
        """The samples whose subject has others."""
        return np.bincount(self.subject)[self.subject] > 1

    @property
    def is_paired(self) -> bool:
        return bool(self.repeated.any())

    def reordered(self, order: np.ndarray) -> Model:
        """The same model, with its samples in another order."""
        by_sample = {name: getattr(self, name)[order] for name in ("x", "subject", "group", "cells")}
        random = tuple(RandomTerm(name, level[order], values[order]) for name, level, values in self.random)
        return replace(self, random=random, **by_sample)

    def exchangeable(self) -> list[np.ndarray]:
        """Sets of samples whose labels may be swapped: each repeated subject's, and all the single ones."""
        block = np.where(self.repeated, self.subject, -1)
        order = np.argsort(block, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(block[order])) + 1)

    def within_subjects(self, columns: np.ndarray) -> np.ndarray:
        """Centre samples × columns on each subject's mean."""
        means = sum_by(self.subject, columns) / np.bincount(self.subject)[:, None]
        return columns - means[self.subject]


def check_width(n_columns: int, sources: str) -> None:
    """Refuse a model with too many columns."""
    limits.enforce(n_columns, limits.MODEL_COLUMNS, f"model columns for {sources}", "Use fewer categories.")


def build_model(
    tested: Sequence[Column], others: Sequence[Column], subjects: np.ndarray, group: np.ndarray, cells: np.ndarray
) -> Model:
    """Assemble and check a model. Columns are standardised, so that their units cannot matter."""
    columns = [*tested, *others]
    sources = listing(dict.fromkeys(column.source for column in columns))
    who = listing(dict.fromkeys(subjects), 4)
    check_width(len(columns), sources)
    if len(cells) <= len(columns) + 1:
        raise DesignError(
            f"{sources} take {len(columns) + 1} coefficients, which leaves no residual degrees of freedom with "
            f"{len(cells)} samples ({who}). Use fewer covariates",
            f"{sources} leave no residual degrees of freedom. Use fewer covariates",
        )
    raw = np.column_stack([column.values for column in columns]).astype(float)
    ranges = np.ptp(raw, axis=0)
    if not ranges.all():
        same = f"{columns[int(np.argmin(ranges))].name!r} is the same for all"
        raise DesignError(f"{same} of {who}. Leave it out", f"{same} subjects. Leave it out")
    scales = np.concatenate([[1], ranges])
    x = np.column_stack([np.ones(len(raw)), raw - raw.mean(axis=0)]) / scales
    _refuse_confounding(x, columns, who)

    subject = np.unique(subjects.astype(str), return_inverse=True)[1]
    names = ("intercept", *(column.name for column in columns))
    model = Model(x, len(tested), names, scales, subject, group, cells, pairing(subject))
    within_df = len(x) - (subject.max() + 1)
    if model.repeated.all() and within_df < x.shape[1]:
        within_rank = np.linalg.matrix_rank(model.within_subjects(x), tol=1e-8)
        if within_rank >= within_df:
            cause = f"{sources} leave no residual degrees of freedom within the subjects"
            raise DesignError(f"{cause} {who}. Use fewer covariates", f"{cause}. Use fewer covariates")
    return model


def without_redundant(columns: Sequence[Column], ranges: Sequence[float], why: str) -> list[Column]:
    """Leave out the columns that follow from the intercept and earlier ones, and log why that is harmless."""
    kept: list[Column] = []
    basis: list[np.ndarray] = []
    for column, column_range in zip(columns, ranges, strict=True):
        standardised = (column.values - column.values.mean()) / (column_range or 1)
        if np.linalg.matrix_rank(np.column_stack([*basis, standardised]), tol=_INDEPENDENT) > len(basis):
            basis.append(standardised)
            kept.append(column)
        else:
            inform(f"{column.name!r} {why}.")
    return kept


def unexplained(column: Column, others: Sequence[Column]) -> np.ndarray:
    """The samples in which a column differs from its fit on the intercept and the others. They estimate its effect."""
    standardised = [(one.values - one.values.mean()) / (np.ptp(one.values) or 1) for one in (column, *others)]
    nuisance = np.column_stack([np.ones(len(column.values)), *standardised[1:]])
    fitted = nuisance @ np.linalg.lstsq(nuisance, standardised[0], rcond=1e-10)[0]
    return np.abs(standardised[0] - fitted) > _INDEPENDENT


def _refuse_confounding(x: np.ndarray, columns: Sequence[Column], who: str) -> None:
    independent = np.abs(np.diag(np.linalg.qr(x, mode="r"))) > _INDEPENDENT
    if independent.all():
        return
    culprit = int(np.argmin(independent))
    weights = np.linalg.lstsq(x[:, :culprit], x[:, culprit])[0][1:]
    source = columns[culprit - 1].source
    partners = dict.fromkeys(columns[int(i)].source for i in np.flatnonzero(np.abs(weights) > _INDEPENDENT))
    partners.pop(source, None)
    if partners:
        cause, advice = f"{source!r} is confounded with {listing(partners)}", "Leave one out"
    else:
        cause, advice = f"{source!r} has more columns than distinct values to fit", "Lower its df or degree"
    raise DesignError(f"{cause} among {who}. {advice}", f"{cause}. {advice}")
