"""The records that the passes over counts fill: one for each cell, and one for each sample and gene."""

from __future__ import annotations

import numpy as np

CELL = np.dtype(
    [
        ("rate", "f8"),  # the natural logarithm of the base of the values' log1p, or 0 if none was taken
        ("unit", "f8"),  # one count, before that logarithm; NaN if the cell does not read back
        ("one", "f8"),  # the stored value that stands for a count of one, or NaN
        ("total", "f8"),  # the sum of its counts
        ("size", "f8"),  # its size factor: given, or NaN until the first pass puts the total there
        ("weight", "f8"),  # within its sample
        ("keep", "f8"),  # the chance that thinning keeps a count
        ("amplification", "f4"),  # reads for each molecule, or 0 if it counts molecules
        ("detected", "f4"),  # genes. A fraction below one counts as that share of a gene.
        ("sample", "i4"),
        ("smallest", "i4"),  # its least count
        ("ones", "i4"),  # genes with a count of one
        ("few", "i4"),  # genes with a count of one to three
        ("negative", "i2"),  # stray values, which are read as zero
        ("fractional", "?"),  # whether any count is not a whole number
    ],
    align=True,
)
TALLY = np.dtype(
    [
        ("total", "f8"),  # counts per unit of size, summed over cells, so that no one cell can take it over
        ("detected", "i4"),  # cells
        ("peak", "f4"),  # the largest count per unit of size, among counts above one
    ],
    align=True,
)


def new_cells(samples: np.ndarray, sizes: np.ndarray | None = None, weights: np.ndarray | None = None) -> np.ndarray:
    """Make the records that the first pass fills."""
    cells = np.zeros(len(samples), CELL)
    cells["sample"] = samples
    cells["size"] = np.nan if sizes is None else sizes
    cells["weight"] = 1.0 if weights is None else weights
    return cells
