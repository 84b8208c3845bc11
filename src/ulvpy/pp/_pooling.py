"""Pooling size factors for an AnnData."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._utils.in_memory import cells_by_label, check_key, detach_view, matrix_name, whole_counts
from .._utils.messages import listing, warn
from ._deconvolution import MIN_GENES, AverageCell, deconvolve, ring_order


def pooling_size_factors(
    adata: AnnData,
    *,
    clusters: str | None = None,
    layer: str | None = None,
    key_added: str = "size_factors",
    pool_sizes: Sequence[int] = range(21, 102, 5),
    min_mean: float = 0.1,
    copy: bool = False,
) -> AnnData | None:
    """Estimate size factors by pooling cells (Lun, Bach and Marioni 2016), as scran does.

    Counts are summed over overlapping pools of cells with similar totals. A pool's median ratio to the
    average cell estimates the sum of its cells' factors, and least squares gives each cell's own. Unlike
    total counts, the factors withstand a minority of strongly changed genes.

    Parameters
    ----------
    adata
        Raw counts, in memory.
    clusters
        A column of ``obs``. Cells are then pooled within each cluster, and the clusters are put on one
        scale by the median ratio of their average cells. Use it when cell types differ in many genes.
    layer
        The layer to read in place of ``X``.
    key_added
        The column of ``obs`` to write.
    pool_sizes
        The numbers of cells in a pool. A cluster uses those that it has enough cells for.
    min_mean
        Genes with a lower mean count in a cluster are left out of its medians. The default suits UMI
        counts; 1 suits read counts.
    copy
        Return a changed copy and leave `adata` as it is.

    Returns
    -------
    AnnData or None
        The copy if `copy` is set. Writes ``obs[key_added]``, for ``size_factor_key``: positive factors with
        mean 1, and 0 for cells with no counts. Where pooling gives no positive estimate, the factor follows
        the cell's total count and a warning says so.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate(n_subjects=2, n_cells=50)
    >>> ulvpy.pp.pooling_size_factors(adata)
    >>> bool(adata.obs["size_factors"].corr(adata.obs["depth"]) > 0.9)
    True
    """
    check_key(key_added)
    sizes = _checked_sizes(pool_sizes)
    if not (isinstance(min_mean, Real) and 0 <= min_mean < np.inf):
        raise ValueError(f"`min_mean` must be a finite number of at least 0, not {min_mean!r}.")
    if key_added == clusters:
        raise ValueError(f"`key_added` would overwrite the clusters in obs[{clusters!r}].")
    why = "size factors need raw counts. Name them with `layer`, or round them if they are estimated counts."
    counts = whole_counts(adata, layer, why)
    totals = counts @ np.ones(adata.n_vars)
    if not totals.any():
        raise ValueError(f"{matrix_name(layer)} is all zero, so no cell has a size factor.")

    notes: list[str] = []
    if n_empty := np.count_nonzero(totals == 0):
        notes.append(f"{n_empty} cell(s) have no counts, and get the size factor 0.")
    members = _members(adata, clusters, totals > 0, notes)
    factors = totals * _corrections(counts, totals, members, sizes, min_mean, notes)

    adata = adata.copy() if copy else adata
    warn(notes + detach_view(adata))
    adata.obs[key_added] = factors / factors[totals > 0].mean()
    return adata if copy else None


def _checked_sizes(pool_sizes: Sequence[int]) -> list[int]:
    sizes = np.asarray(pool_sizes)
    if sizes.ndim != 1 or sizes.size == 0 or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise ValueError(f"`pool_sizes` must be a list of positive whole numbers, not {pool_sizes!r}.")
    if len(np.unique(sizes)) < len(sizes):
        raise ValueError(f"`pool_sizes` repeats a size: {pool_sizes!r}.")
    return sorted(sizes.tolist())


def _members(
    adata: AnnData, clusters: str | None, has_counts: np.ndarray, notes: list[str]
) -> list[tuple[str, np.ndarray]]:
    """List each cluster's name and its cells that have counts."""
    if clusters is None:
        return [("all cells", np.flatnonzero(has_counts))]
    labelled, unlabelled = cells_by_label(adata, clusters)
    if not labelled:
        raise ValueError(f"obs[{clusters!r}] holds only missing values.")
    if len(labelled) == adata.n_obs > 1:
        raise ValueError(f"obs[{clusters!r}] differs for every cell, so it does not name clusters.")
    if len(unlabelled):
        notes.append(f"{len(unlabelled)} cell(s) have no label in {clusters!r}, and form one more cluster.")
    named = [*((str(label), rows) for label, rows in labelled.items()), ("no label", unlabelled)]
    return [(name, rows[has_counts[rows]]) for name, rows in named if has_counts[rows].any()]


def _corrections(
    counts: sparse.csr_array,
    totals: np.ndarray,
    members: list[tuple[str, np.ndarray]],
    pool_sizes: list[int],
    min_mean: float,
    notes: list[str],
) -> np.ndarray:
    """Return what each cell's total must be multiplied by to give its size factor."""
    corrections = np.ones(len(totals))
    averages, too_small, too_sparse, n_failed = [], [], [], 0
    for name, rows in members:
        ring = rows[ring_order(totals[rows])]
        cluster = counts[ring]
        average = AverageCell.of(cluster, totals[ring])
        averages.append(average)
        genes = average.abundant_genes(min_mean)
        sizes = [size for size in pool_sizes if size <= len(ring)]
        if not sizes:
            too_small.append(name)
        elif len(genes) < MIN_GENES:
            too_sparse.append(name)
        else:
            cluster = cluster[:, genes]
            estimates = deconvolve(cluster, totals[ring], average.shares[genes], sizes)
            failed = np.isnan(estimates)
            n_failed += int(failed.sum())
            estimates[failed] = 1 if failed.all() else np.median(estimates[~failed])
            corrections[ring] = estimates

    # The cluster that detects the most genes puts the fewest zeros into the ratios.
    baseline = max(averages, key=lambda average: np.count_nonzero(average.shares))
    unscaled = []
    for (name, rows), average in zip(members, averages, strict=True):
        ratio = 1.0 if average is baseline else average.ratio_to(baseline, min_mean)
        if np.isnan(ratio):
            unscaled.append(name)
        else:
            corrections[rows] *= ratio

    for names, lack in (
        (too_small, f"cells than the smallest pool ({pool_sizes[0]})"),
        (too_sparse, f"than {MIN_GENES} genes reach min_mean={min_mean:g}"),
    ):
        if names:
            notes.append(f"Fewer {lack} in {listing(names)}: the factors there follow total counts.")
    if n_failed:
        notes.append(
            f"Pooling gave no positive estimate for {n_failed} cell(s), whose factors follow total counts. "
            "Filtering out cells with few counts, raising `min_mean` or passing `clusters` usually helps."
        )
    if unscaled:
        notes.append(
            f"Too few genes are shared with the other clusters to set the scale of {listing(unscaled)}: "
            "total counts set it."
        )
    return corrections
