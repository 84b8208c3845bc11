"""Experiments with a known truth: real cells, with subjects assigned to groups at random."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

MIN_CELLS = 10


@dataclass(frozen=True)
class Scenario:
    """How to draw one experiment. Every change is made by thinning counts, so the data stay real."""

    sizes: tuple[int, ...] = (5, 5)  # subjects in each group; the last is the reference
    fold: float = 1.0  # planted in a tenth of the genes, half of them each way
    depth: float = 1.0  # of the first group
    covariates: bool = False  # a numeric and a binary one, each acting on a fifth of the genes
    dominant: bool = False  # a feature with half of all counts, which triples in the first group
    noise: float = 0.0  # the standard deviation of extra log expression in the first group's subjects
    burst: bool = False  # 50 times the count, in 1 cell of 200
    paired: float = 0.0  # the share of subjects whose cells are dealt into all groups
    cells: tuple[int, int] | None = None  # cut subjects to cell numbers in this range, evenly on a log scale
    formula: str | None = None
    term: str | None = None
    batch: bool = False  # holds most of the first group and little of the other, and moves a third of the genes 3-fold
    one_shallow: float = 1.0  # the share of its counts that one sample of the first group keeps
    first_cells: int | None = None  # cut the first group's subjects to so many random cells
    type_fold: float = 1.0  # Cells are dealt into two types, and the planted genes are this much lower in one.
    fold_in_one_type: bool = False  # which makes a true interaction
    reads: tuple[float, float] | None = None  # each molecule's mean number of reads, and the shape of their gamma
    fractions: float = 0.0  # the share of the non-zero counts that lose a random fraction
    rest: bool = False


def usable(adata: AnnData, sample_key: str) -> AnnData:
    """Keep the subjects that have enough cells, under a common column name."""
    subject = adata.obs[sample_key].astype(str).to_numpy(object)
    cells = pd.Series(subject).map(pd.Series(subject).value_counts()).to_numpy()
    obs = pd.DataFrame({"subject": subject}, index=np.arange(adata.n_obs).astype(str))
    return AnnData(sparse.csr_matrix(adata.X), obs)[cells >= MIN_CELLS].copy()


def thinned(adata: AnnData, keep: np.ndarray, genes: np.ndarray, rng: np.random.Generator) -> AnnData:
    """Thin the counts of some genes, with a chance for each cell to keep them."""
    counts = sparse.csr_matrix(adata.X, copy=True)
    chances = np.where(genes[counts.indices], np.repeat(keep, np.diff(counts.indptr)), 1)
    counts.data = rng.binomial(counts.data.astype(np.int64), chances).astype(np.float32)
    counts.eliminate_zeros()
    adata.X = counts
    return adata


def draw(source: AnnData, scenario: Scenario, rng: np.random.Generator) -> AnnData:
    """Draw one experiment, with the truth in `var["planted"]` and `var["log2_fold"]`."""
    n_subjects, n_groups = sum(scenario.sizes), len(scenario.sizes)
    cells = source.obs["subject"].value_counts()
    # A subject that is dealt into several groups needs enough cells for each.
    eligible = cells.index[cells >= MIN_CELLS * (n_groups + 1 if scenario.paired else 1)]
    if len(eligible) < n_subjects:
        raise LookupError("too few subjects")
    chosen = pd.Index(rng.permutation(np.sort(eligible))[:n_subjects])
    subject = chosen.get_indexer(source.obs["subject"])
    if scenario.cells:
        wanted = np.exp(rng.uniform(*np.log(scenario.cells), n_subjects))
        wanted[rng.permutation(n_subjects)[:2]] = scenario.cells
        subject[pd.Series(subject).groupby(subject).cumcount().to_numpy() >= wanted[subject]] = -1
    if scenario.first_cells:
        is_surplus = pd.Series(rng.random(len(subject))).groupby(subject).rank().to_numpy() > scenario.first_cells
        subject[is_surplus & (subject < scenario.sizes[0])] = -1
    counts, subject = source.X[subject >= 0], subject[subject >= 0]
    group = np.repeat(np.arange(n_groups), scenario.sizes)[subject]
    for dealt in rng.permutation(n_subjects)[: round(scenario.paired * n_subjects)]:
        group[subject == dealt] = rng.permutation(np.arange(np.sum(subject == dealt)) % n_groups)
    first, n_genes = group == 0, counts.shape[1]
    obs = pd.DataFrame({"subject": chosen[subject], "group": np.where(group == n_groups - 1, "ref", group.astype(str))})
    obs["age"] = rng.normal(size=n_subjects)[subject]
    obs["sex"] = np.concatenate([rng.permutation(np.resize(["f", "m"], n)) for n in scenario.sizes])[subject]

    cell, gene = np.repeat(np.arange(len(obs)), np.diff(counts.indptr)), counts.indices
    direction = np.zeros(n_genes)
    if scenario.fold != 1:
        direction[rng.permutation(n_genes)[: n_genes // 10]] = np.resize([1, -1], n_genes // 10)
    keep = np.where(direction[gene] * np.where(first, 1, -1)[cell] < 0, 1 / scenario.fold, 1.0)
    keep *= np.where(first, scenario.depth, 1)[cell]
    if scenario.covariates:
        for value in (obs["age"].rank(pct=True).to_numpy(), (obs["sex"] == "m").to_numpy(float)):
            acts = rng.choice([0, 1, -1], n_genes, p=[0.8, 0.1, 0.1])[gene]
            keep *= 0.5 ** np.select([acts > 0, acts < 0], [value[cell], 1 - value[cell]])
    if scenario.noise:
        wobble = rng.lognormal(-(scenario.noise**2) / 2, scenario.noise, (n_subjects, n_genes))
        keep *= np.minimum(np.where(first[cell], wobble[subject[cell], gene], 1) / 2, 1)
    if scenario.paired:  # Two real samples of one subject differ by more than their cells.
        keep *= rng.uniform(0.7, 1, (n_subjects, n_groups, n_genes))[subject[cell], group[cell], gene]
    if scenario.batch:
        is_odd_one = np.concatenate([np.arange(n) == 0 for n in scenario.sizes])[subject]
        obs["batch"] = np.where(first != is_odd_one, "b", "a")
        acts = rng.choice([0, 1, -1], n_genes, p=[2 / 3, 1 / 6, 1 / 6])[gene]
        keep *= np.where(acts * np.where(first != is_odd_one, 1, -1)[cell] < 0, 1 / 3, 1)
    keep *= np.where(first & (subject == 0), scenario.one_shallow, 1)[cell]
    if scenario.type_fold != 1:
        in_b = pd.Series(rng.random(len(obs))).groupby(subject).rank().to_numpy() % 2 == 0
        obs["type"] = np.where(in_b, "b", "a")
        if scenario.fold_in_one_type:
            keep = np.where(in_b[cell], keep, 1.0)
        keep *= np.where(in_b[cell] & (direction[gene] != 0), 1 / scenario.type_fold, 1)
    if (keep < 1).any():
        counts.data = rng.binomial(counts.data.astype(np.int64), keep)
    if scenario.burst:
        counts.data[rng.random(counts.nnz) < 1 / 200] *= 50
    counts.eliminate_zeros()
    if scenario.reads:
        mean, shape = scenario.reads
        counts.data = counts.data + rng.poisson(rng.gamma(counts.data * shape, (mean - 1) / shape))
    if scenario.fractions:
        counts.data = counts.data - rng.random(counts.nnz) * (rng.random(counts.nnz) < scenario.fractions)
    var = pd.DataFrame({"planted": direction != 0, "log2_fold": direction * np.log2(scenario.fold)})
    if scenario.dominant:
        giant = rng.poisson(np.asarray(counts.sum(axis=1)).ravel() * np.where(first, 3, 1))
        counts, var.loc[n_genes] = sparse.hstack([counts, giant[:, None]], format="csr"), (True, np.nan)
    counts.eliminate_zeros()
    return AnnData(counts.astype(np.float32), obs.set_axis(obs.index.astype(str)), var.set_axis(var.index.astype(str)))
