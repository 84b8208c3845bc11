"""Permutation over subjects: exact where the relabellings are few, and seeded otherwise."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from .._design import Model
from .._threads import Threads, ranges_of
from ._fit import Fit, Problem, wald

_NUMBERS_PER_TASK = 2**21


def fit(problem: Problem, threads: Threads) -> Fit:
    """Rank the least-squares t or F statistic among those of the relabellings.

    Labels move within each repeated subject, and among the single samples. Covariates stay with their samples
    and are fitted anew each time. Without them, the order is that of the plain mean difference.
    """
    model, y = problem.model, problem.levels.y
    blocks = model.exchangeable()
    means = np.zeros((len(y), len(blocks)))
    for column, block in enumerate(blocks):
        means[block, column] = 1
    nuisance = _basis(np.hstack([means, model.x[:, model.tested.stop :]]))
    residuals = y - nuisance @ (nuisance.T @ y)

    def explained(labels: np.ndarray) -> np.ndarray:
        columns = (labels[:, :, None] == np.arange(model.n_tested)).astype(float)
        axes = _basis(columns - nuisance @ (nuisance.T @ columns)).transpose(0, 2, 1)
        return np.sum((axes.reshape(-1, len(y)) @ residuals).reshape(len(labels), -1, y.shape[1]) ** 2, axis=1)

    total = np.sum(residuals**2, axis=0)
    observed = explained(model.group[None])[0]
    n_all = math.prod(_n_arrangements(model.group[block]) for block in blocks)
    exact = n_all <= problem.n_permutations
    n_draws = n_all if exact else problem.n_permutations
    spans = ranges_of(np.full(n_draws, model.n_tested * max(y.shape)), _NUMBERS_PER_TASK)
    every = _all_labels(model, blocks) if exact else None
    seeds = np.random.SeedSequence(problem.seed).entropy

    def count(span: tuple[int, int]) -> np.ndarray:
        labels = every[slice(*span)] if every is not None else _random_labels(model, blocks, *span, seeds)
        return np.sum(explained(labels) >= observed - 1e-11 * total, axis=0)

    reached = np.zeros(y.shape[1])
    for start in range(0, len(spans), 256):
        reached += np.sum(threads.map(count, spans[start : start + 256], "Permuting"), axis=0)
    pvals = reached / n_all if exact else (reached + 1) / (n_draws + 1)
    mirrored = model.n_tested == 1 and all(2 * model.group[block].sum() == len(block) for block in blocks)
    smallest = (1 + mirrored) / n_all if exact else max(1 / (n_draws + 1), math.exp(-math.log(n_all)))
    return replace(_least_squares(model, y, means, observed, total), pvals=pvals, smallest_p=smallest)


def _least_squares(model: Model, y: np.ndarray, means: np.ndarray, explained: np.ndarray, total: np.ndarray) -> Fit:
    columns = model.x - means @ np.linalg.lstsq(means, model.x)[0]
    columns[:, np.abs(columns).max(axis=0) < 1e-9] = 0  # absorbed by the subjects
    inverse = np.linalg.pinv(columns, rcond=1e-9)
    df = max(len(y) - means.shape[1] - np.linalg.matrix_rank(columns, tol=1e-9), 1)
    noise, coef = np.maximum(total - explained, 1e-30 * total + 1e-200) / df, inverse @ y
    f_test = (explained / model.n_tested / noise, np.full(len(noise), df)) if model.n_tested > 1 else None
    fitted = wald(
        model, coef, np.outer(np.sum(inverse**2, axis=1), noise), np.full(coef.shape, df), f_test, variances={}
    )
    fitted.coef[~columns.any(axis=0) & (np.arange(len(coef)) >= model.tested.stop)] = np.nan
    return fitted


def _basis(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the same span, padded with zeros."""
    axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return axes * (sizes > 1e-9)[..., None, :]


def _n_arrangements(labels: np.ndarray) -> int:
    return math.factorial(len(labels)) // math.prod(math.factorial(n) for n in np.bincount(labels))


def _arrangements(labels: list[int]) -> Iterator[list[int]]:
    others = [label for label in labels if label != labels[0]]
    for places in combinations(range(len(labels)), len(labels) - len(others)):
        for rest in _arrangements(others) if others else [[]]:
            for place in places:
                rest.insert(place, labels[0])
            yield rest


def _all_labels(model: Model, blocks: list[np.ndarray]) -> np.ndarray:
    choices = product(*(_arrangements(model.group[block].tolist()) for block in blocks))
    return np.array([np.concatenate(choice) for choice in choices], np.int16)[:, np.argsort(np.concatenate(blocks))]


def _random_labels(model: Model, blocks: list[np.ndarray], start: int, stop: int, seed: object) -> np.ndarray:
    # Each draw has its fixed place in the stream, so neither threads nor the number of genes can change it.
    stream = np.random.PCG64(seed).advance(start * len(model.group))  # type: ignore[arg-type]
    keys, order = np.random.Generator(stream).random((stop - start, len(model.group))), np.concatenate(blocks)
    keys += np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    return model.group[order][np.argsort(keys, axis=1)][:, np.argsort(order)]
