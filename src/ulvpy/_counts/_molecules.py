"""Turn reads without UMIs into approximate molecules (equation 3 of docs/method.md).

Thinning reads removes no molecules, so a group that captured fewer would stay lower on every sparse gene. The genes
that a cell detects reveal how many it captured. Both steps take a gene's molecules in a cell to be negative binomial
with shape 2, so that an error in that assumption largely cancels.
"""

from __future__ import annotations

import numpy as np

from .._utils.kernels import helper

PANEL_FEATURES = 50  # With fewer, the matrix is a panel, and no transcriptome.
_FEWEST_DETECTED = 20  # for the shares of a cell's small counts to mean anything
# Of a cell's detected genes, UMIs leave more than these shares with a count of one, and of one to three.
_CLEAR_READS, _DOUBTFUL_READS = (0.25, 0.5), (0.4, 0.7)
_FAIR_SHARE = 0.2  # of a sample's cells


def hold_reads(cells: np.ndarray, n_genes: int) -> np.ndarray:
    """Find the cells with many zeros and few small counts, which counts of molecules never have.

    A sample must have a fair share of clear cases, so that one odd droplet is not converted. In such a sample, the
    doubtful cells follow them.
    """
    detected = np.where((cells["sample"] >= 0) & (cells["detected"] >= _FEWEST_DETECTED), cells["detected"], np.nan)
    ones, few = cells["ones"] / detected, cells["few"] / detected
    clear, doubtful = ((ones < most_ones) & (few < most_few) for most_ones, most_few in (_CLEAR_READS, _DOUBTFUL_READS))
    clear &= n_genes - detected > 2 * cells["ones"] + 0.02 * n_genes
    if n_genes < PANEL_FEATURES or not clear.any():
        return np.zeros(len(cells), bool)
    sample = cells["sample"] + 1
    share_clear = np.bincount(sample, clear) / np.bincount(sample).clip(min=1)
    return (clear & (share_clear[sample] > _FAIR_SHARE)) | (doubtful & (share_clear[sample] > 0.5))


def amplification(cells: np.ndarray, are_reads: np.ndarray, tally: np.ndarray) -> np.ndarray:
    """The reads for each molecule, in each of the cells that hold reads."""
    shares = np.bincount(cells["sample"][are_reads], minlength=len(tally)) / max(are_reads.sum(), 1)
    profile = sum(share * gene_shares(row) for share, row in zip(shares, tally, strict=True) if share)
    molecules = np.geomspace(1, 1e8, 200)
    expected_detected = [np.sum(1 - (1 + n * profile / 2) ** -2) for n in molecules]
    captured = np.exp(np.interp(cells["detected"][are_reads], expected_detected, np.log(molecules)))
    return np.maximum(cells["total"][are_reads] / captured, 1)


def gene_shares(tally: np.ndarray) -> np.ndarray:
    """Each gene's share of the counts, along the last axis of a tally."""
    totals = tally["total"].clip(min=0)
    return totals / totals.sum(axis=-1, keepdims=True).clip(min=1e-300)


@helper
def to_molecules(
    counts: np.ndarray,  # one cell's reads, which are replaced
    genes: np.ndarray,
    shares: np.ndarray,  # of all genes, in the cell's sample
    total: float,
    amplification: float,
) -> None:
    """Replace reads by the best linear prediction of the molecules behind them.

    A detected rare gene is nearly always one molecule, whatever its reads. For an abundant gene the reads decide.
    """
    captured = total / amplification
    excess, evidence = 0.0, 1e-12
    for i in range(len(counts)):
        if counts[i] >= 0.5:
            mean, variance = _detected_moments(captured * shares[genes[i]])
            trust = 1 / mean**4
            excess += trust * (min((counts[i] / amplification - mean) ** 2, 16 * mean**2) - variance)
            evidence += trust * mean
    read_variance = max(excess / evidence, 0.01)  # of one molecule's reads, relative to their mean
    for i in range(len(counts)):
        if counts[i] > 0:
            mean, variance = _detected_moments(captured * shares[genes[i]])
            gain = variance / (variance + mean * read_variance)
            predicted = max(mean + gain * (counts[i] / amplification - mean), 1.0)
            counts[i] = predicted * min(counts[i], 1.0)  # A fraction of a read is there with that probability.


@helper
def _detected_moments(expected: float) -> tuple[float, float]:
    """The mean and variance of a negative binomial with this mean and shape 2, given that it is not zero."""
    mean = (1 + expected / 2) ** 2 / (1 + expected / 4)
    return mean, mean * (1 + 1.5 * expected - mean)
