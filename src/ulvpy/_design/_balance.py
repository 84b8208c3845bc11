"""Reweight each sample's cells to one common mix of states (equation 21 of docs/method.md)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._utils.messages import in_split, listing
from ._plan import Design


def unbalanced_cells(design: Design, states: pd.Categorical, column: str) -> tuple[np.ndarray, list[str]]:
    """Find the cells that cannot be part of a mix that all samples of a split share, and say why.

    No weight can stand in for a state that a sample lacks. So either the state goes from all samples, or the samples
    that lack it go, whichever loses the smaller share of the split.
    """
    cells = _cells_by_state(design, states)
    keep = np.ones((len(cells) + 1, cells.shape[1]), bool)  # The last row is for cells without a sample.
    lost_states: dict[str, None] = {}
    splits_that_lose, lost_samples = [], []
    for split in design.splits:
        counts = cells[split.samples]
        if np.count_nonzero(counts, axis=1).max() < 2 <= np.count_nonzero(counts.sum(axis=0)):
            raise ValueError(
                f"balance_by={column!r} is constant within each sample{in_split(split.name)}, so there is nothing "
                "to reweight. Pass it as a covariate."
            )
        samples_kept, states_kept = _shared_states(counts, ~split.small)
        keep[split.samples] = np.outer(samples_kept, states_kept)
        lacking = states.categories[~states_kept & counts.any(axis=0)]
        lost_states |= dict.fromkeys(lacking)
        if len(lacking) and split.name:
            splits_that_lose.append(split.name)
        lost_samples += list(split.samples[~samples_kept & ~split.small])
    notes = []
    if lost_states:
        where = f" in {listing(splits_that_lose)}" if splits_that_lose else ""
        notes.append(
            f"Some samples{where} have no cell of {listing(lost_states)} in {column!r}. A level that one sample lacks "
            "was left out of all that it is compared with. Merge rare levels to keep them."
        )
    if lost_samples:
        names = design.samples.summarise(np.array(lost_samples))
        notes.append(f"Left out for lacking a common level of {column!r}: {names}.")
    return ~keep[design.sample_of_cell(), states.codes], notes


def balance_weights(design: Design, states: pd.Categorical) -> np.ndarray:
    """Each cell's weight: its state's mean share over the split's samples, divided by its share in its own."""
    cells = _cells_by_state(design, states)
    weights = np.ones((len(cells) + 1, cells.shape[1]))
    for split in design.splits:
        shares = cells[split.samples] / split.cells[:, None]
        weights[split.samples] = shares.mean(axis=0) / np.where(shares > 0, shares, 1)
    return weights[design.sample_of_cell(), states.codes]


def _cells_by_state(design: Design, states: pd.Categorical) -> np.ndarray:
    """Samples × states numbers of cells."""
    sample = design.sample_of_cell().astype(np.int64)
    used = sample >= 0
    shape = len(design.samples), len(states.categories)
    return np.bincount(sample[used] * shape[1] + states.codes[used], minlength=shape[0] * shape[1]).reshape(shape)


def _shared_states(counts: np.ndarray, samples_kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose samples and states such that each sample has each state, going from the rarest state up."""
    shares = np.mean(counts[samples_kept] / counts[samples_kept].sum(axis=1, keepdims=True), axis=0)
    states_kept = shares > 0
    for state in np.argsort(shares, kind="stable"):
        lacking = samples_kept & (counts[:, state] == 0)
        if not states_kept[state] or not lacking.any():
            continue
        if shares[state] / shares[states_kept].sum() <= lacking.sum() / samples_kept.sum():
            states_kept[state] = False
        else:
            samples_kept = samples_kept & ~lacking
    return samples_kept, states_kept
