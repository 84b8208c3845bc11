"""Permutation over subjects: exact where the relabellings are few, and seeded otherwise."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from ..._compare import SampleLevels
from ..._design import Model, sum_by
from ..._utils.threads import Threads, ranges_of
from .._outcome import Options, Outcome, wald, wald_f

_NUMBERS_PER_TASK = 2**21
_TASKS_AT_A_TIME = 256


def permutation(levels: SampleLevels, model: Model, options: Options, threads: Threads) -> Outcome:
    """Rank the least-squares t or F statistic among those of the relabellings.

    Labels move within blocks: each repeated subject is one, and the single samples are another. Covariates stay with
    their samples and are fitted anew each time. Without them, the order is that of the plain mean difference.
    """
    y, blocks = levels.tested, model.exchangeable()
    block_of = np.empty(len(y), np.int64)
    block_of[np.concatenate(blocks)] = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])

    def block_means(columns: np.ndarray) -> np.ndarray:
        return (sum_by(block_of, columns) / np.bincount(block_of)[:, None])[block_of]

    x = model.x - block_means(model.x)
    x[:, np.abs(x).max(axis=0) < 1e-9] = 0  # absorbed by the blocks
    covariates = _basis(x[:, model.tested.stop :])
    residuals = y - block_means(y)
    residuals -= covariates @ (covariates.T @ residuals)
    label_shares = block_means(_indicators(model.group, model.n_tested))  # No relabelling changes these.

    def explained(labels: np.ndarray) -> np.ndarray:
        """Relabellings × genes sums of squares that the labels explain."""
        columns = _indicators(labels, model.n_tested) - label_shares
        axes = _basis(columns - covariates @ (covariates.T @ columns)).transpose(0, 2, 1)
        return np.sum((axes.reshape(-1, len(y)) @ residuals).reshape(len(labels), -1, y.shape[1]) ** 2, axis=1)

    total = np.sum(residuals**2, axis=0)
    observed = explained(model.group[None])[0]
    ties = 1e-11 * total + 1e-24 * np.sum(y**2, axis=0)
    n_all = math.prod(_n_arrangements(model.group[block]) for block in blocks)
    is_exact = n_all <= options.n_permutations
    n_draws = n_all if is_exact else options.n_permutations
    every = _all_labels(model, blocks) if is_exact else None
    seed = np.random.SeedSequence(options.seed).entropy

    def count(span: tuple[int, int]) -> np.ndarray:
        labels = _random_labels(model, blocks, *span, seed) if every is None else every[slice(*span)]
        return np.sum(explained(labels) >= observed - ties, axis=0)

    spans = ranges_of(np.full(n_draws, model.n_tested * max(y.shape)), _NUMBERS_PER_TASK)
    reached = np.zeros(y.shape[1])
    for start in range(0, len(spans), _TASKS_AT_A_TIME):
        reached += np.sum(threads.map(count, spans[start : start + _TASKS_AT_A_TIME], "Permuting"), axis=0)
    if is_exact:
        is_mirrored = model.n_tested == 1 and all(2 * model.group[block].sum() == len(block) for block in blocks)
        pvals, smallest = reached / n_all, (1 + is_mirrored) / n_all
    else:
        pvals, smallest = (reached + 1) / (n_draws + 1), max(1 / (n_draws + 1), math.exp(-math.log(n_all)))
    fit = _least_squares(model, x, y, len(blocks), observed, total)
    return replace(fit, test=fit.test._replace(pvals=pvals), smallest_p=smallest)


def _least_squares(
    model: Model, x: np.ndarray, y: np.ndarray, n_blocks: int, explained: np.ndarray, total: np.ndarray
) -> Outcome:
    """The estimates and the statistic that is permuted. `x` is centred within blocks."""
    inverse = np.linalg.pinv(x, rcond=1e-9)
    df = max(len(y) - n_blocks - np.linalg.matrix_rank(x, tol=1e-9), 1)
    noise = np.maximum(total - explained, 1e-30 * total + 1e-200) / df
    estimate = inverse @ y
    fit = wald(model, estimate, np.outer(np.sum(inverse**2, axis=1), noise), np.full(estimate.shape, df))
    is_absorbed_covariate = ~x.any(axis=0) & (np.arange(len(estimate)) >= model.tested.stop)
    fit.coefficients.estimate[is_absorbed_covariate] = np.nan
    if model.n_tested == 1:
        return fit
    return replace(fit, test=wald_f(model, explained / model.n_tested / noise, np.full(len(noise), df)))


def _indicators(labels: np.ndarray, n_tested: int) -> np.ndarray:
    return (labels[..., None] == np.arange(n_tested)).astype(float)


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
