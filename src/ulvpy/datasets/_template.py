"""Parameters of the count model, estimated from real counts and resampled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from anndata import AnnData
from scipy import sparse

from ulvpy._utils.messages import listing, warn
from ulvpy.datasets._zinb import POISSON_OVERDISPERSION, Parameters

from .._utils.in_memory import as_csr, cells_by_label, first_fraction, non_negative_matrix

_MIN_CELLS = 10
_DEPTH_BINS = 10
_BISECTIONS = 12
# Beyond this, clipping the normal of equation 7 would visibly shrink its variance.
_MAX_VARIABILITY = 0.3


@dataclass(frozen=True)
class Template:
    """The usable part of a real data set."""

    counts: sparse.csr_array
    subjects: list[np.ndarray]
    """The rows of each subject."""
    depths: np.ndarray
    """Each row's total over the mean total."""

    def pick_genes(self, n_genes: int, rng: np.random.Generator) -> np.ndarray:
        """Choose among the detected genes, repeating one only when all have been used."""
        used = np.zeros(self.counts.shape[0])
        used[np.concatenate(self.subjects)] = 1
        detected = np.flatnonzero(used @ self.counts)
        return np.resize(rng.permutation(detected), n_genes)

    def parameters(self, n_subjects: int, genes: np.ndarray, rng: np.random.Generator) -> Parameters:
        """Give each simulated subject and gene the estimates of a random real subject for that gene."""
        distinct, columns = np.unique(genes, return_inverse=True)
        estimates = np.stack(
            [estimate(self.counts[rows][:, distinct], self.depths[rows]) for rows in self.subjects], axis=1
        )
        # Drawn anew for every gene and blind to the condition, so no real effect survives.
        sources = rng.integers(len(self.subjects), size=(n_subjects, len(genes)))
        return Parameters(*estimates[:, sources, columns])

    def draw_depths(self, n_cells: int, rng: np.random.Generator) -> np.ndarray:
        """Resample the depths of cells relative to their own subject's mean."""
        relative = [self.depths[rows] / self.depths[rows].mean() for rows in self.subjects]
        return rng.choice(np.concatenate(relative), n_cells)


def read_template(like: AnnData, sample_key: str) -> Template:
    """Check a user's data, and keep the cells and subjects that estimates can rest on."""
    counts = as_csr(non_negative_matrix(like, None, "like"))
    if (fraction := first_fraction(counts)) is not None:
        raise ValueError(
            f"like.X holds values such as {fraction:g}, but raw counts are needed. "
            "If they are in a layer, pass `AnnData(adata.layers['counts'], obs=adata.obs, var=adata.var)`."
        )
    labelled, unlabelled = cells_by_label(like, sample_key, "like")
    totals = counts @ np.ones(counts.shape[1])
    subjects = {label: rows[totals[rows] > 0] for label, rows in labelled.items()}
    kept = [rows for rows in subjects.values() if len(rows) >= _MIN_CELLS]
    if len(kept) < 2:
        raise ValueError(
            f"like.obs[{sample_key!r}] must name at least 2 subjects with {_MIN_CELLS} or more cells that "
            f"have counts, but {len(kept)} of its {len(subjects)} do."
        )
    notes = []
    if len(unlabelled):
        notes.append(f"Left out {len(unlabelled)} cell(s) of `like` with no label in {sample_key!r}.")
    if n_empty := np.count_nonzero(totals == 0):
        notes.append(f"Left out {n_empty} cell(s) of `like` with no counts.")
    if small := [label for label, rows in subjects.items() if len(rows) < _MIN_CELLS]:
        notes.append(f"Left out subjects of `like` with fewer than {_MIN_CELLS} cells: {listing(small)}.")
    warn(notes)
    return Template(counts, kept, totals / totals[np.concatenate(kept)].mean())


def estimate(counts: sparse.csr_array, depths: np.ndarray) -> np.ndarray:
    """Match each gene's mean, variance and share of zeros in one subject; a row per parameter."""
    values = counts.data.astype(np.float64)

    def gene_sums(weights: np.ndarray) -> np.ndarray:
        return np.bincount(counts.indices, weights, minlength=counts.shape[1])

    mean = gene_sums(values) / depths.sum()
    zero_share = 1 - gene_sums(values > 0) / len(depths)
    # E[Y(Y - 1)] / E[Y]² is 1 for Poisson counts, and (1 + excess) / (1 - z) under the model.
    factorial_moment = gene_sums(values * (values - 1)) / (depths**2).sum()
    ratio = np.maximum(np.divide(factorial_moment, mean**2, out=np.ones_like(mean), where=mean > 0), 1)

    # With those two moments fixed, the share of zeros rises with z.
    typical_depths = np.array([part.mean() for part in np.array_split(np.sort(depths), _DEPTH_BINS)])
    dropout, ceiling = np.zeros_like(mean), 1 - 1 / ratio
    for _ in range(_BISECTIONS):
        trial = (dropout + ceiling) / 2
        excess = np.maximum(ratio * (1 - trial) - 1, POISSON_OVERDISPERSION)
        log_zero = -np.log1p(np.outer(typical_depths, excess * mean / (1 - trial))) / excess
        too_few = trial + (1 - trial) * np.exp(log_zero).mean(axis=0) < zero_share
        dropout, ceiling = np.where(too_few, trial, dropout), np.where(too_few, ceiling, trial)

    # Counts reveal only the product (1 + σ²/μ²)(1 + 1/φ) = 1 + excess, so the two share it.
    excess = np.maximum(ratio * (1 - dropout) - 1, 0)
    variability = np.minimum(np.sqrt(np.sqrt(1 + excess) - 1), _MAX_VARIABILITY)
    overdispersion = np.maximum((1 + excess) / (1 + variability**2) - 1, POISSON_OVERDISPERSION)
    return np.stack([mean / (1 - dropout), overdispersion, dropout, variability])
