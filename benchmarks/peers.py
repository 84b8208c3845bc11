"""The tests that ULV is compared with, run as their manuals advise.

Each takes raw counts with `obs["subject"]` and `obs["group"]`, of two levels with "ref" as the reference, and returns
p-values, or a table with them, in the order of `var`. A gene that it did not test has NaN.
A sample is one subject's cells in one group.
"""

from __future__ import annotations

import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse, stats


def wilcoxon_cells(adata: AnnData, covariates: Sequence[str] = ()) -> np.ndarray:
    """Scanpy's test, which takes cells as independent. It cannot adjust, so covariates are ignored."""
    import scanpy as sc

    group = pd.Categorical(np.where(adata.obs["group"] == "ref", "ref", "case"))
    cells = AnnData(_counts(adata).astype(np.float32), pd.DataFrame({"group": group}, adata.obs_names))
    with warnings.catch_warnings(action="ignore"):
        sc.pp.normalize_total(cells)
        sc.pp.log1p(cells)
        sc.tl.rank_genes_groups(cells, "group", groups=["case"], reference="ref", method="wilcoxon")
    found = cells.uns["rank_genes_groups"]
    pvals = found["pvals"]["case"][np.argsort(found["names"]["case"].astype(int))]
    return np.where(_sums(cells.X, 0) > 0, pvals, np.nan)


def wilcoxon_pseudobulk(adata: AnnData, covariates: Sequence[str] = ()) -> np.ndarray:
    """Rank each sample's mean of normalised counts; by signed ranks if all are paired. Covariates are ignored."""
    membership, samples = find_samples(adata, ())
    means = (membership @ normalised(adata)).toarray() / _sums(membership, 1)[:, None]
    is_ref = (samples["group"] == "ref").to_numpy()
    paired = samples["subject"].duplicated(keep=False).all()
    varies, pvals = np.ptp(means, axis=0) > 0, np.full(adata.n_vars, np.nan)
    # scipy drops the exact test for a whole batch if any of its genes has a tie.
    tied = (np.diff(np.sort(means, axis=0), axis=0) == 0).any(axis=0)
    for batch in (varies & tied, varies & ~tied):
        if batch.any():
            with warnings.catch_warnings(action="ignore"):
                test = stats.wilcoxon if paired else stats.mannwhitneyu
                pvals[batch] = test(means[~is_ref][:, batch], means[is_ref][:, batch]).pvalue
    return pvals


def deseq2_pseudobulk(
    adata: AnnData, covariates: Sequence[str] = (), *, n_cpus: int = 1, genes: np.ndarray | None = None
) -> np.ndarray:
    """PyDESeq2's Wald test on each sample's summed counts, with its defaults.

    To save time, `genes` names the positions to test. Size factors still come from all genes.
    """
    counts, samples = _pseudobulk(adata, covariates)
    design = design_matrix(samples, covariates)
    return _deseq2(counts, design, _size_factors_for(counts), n_cpus, genes, on_cells=False)["pvals"].to_numpy()


def deseq2_cells(
    adata: AnnData, covariates: Sequence[str] = (), *, n_cpus: int = 1, genes: np.ndarray | None = None
) -> np.ndarray:
    """PyDESeq2's Wald test with cells as samples, size factors that allow zeros, and no outlier replacement."""
    counts = _counts(adata)
    kept = _sums(counts, 1) > 0
    design = design_matrix(adata.obs[kept], covariates)
    return _deseq2(counts[kept].toarray(), design, "poscounts", n_cpus, genes, on_cells=True)["pvals"].to_numpy()


@cache
def has_r() -> bool:
    """Whether Rscript is there, with limma and edgeR."""
    command = ["Rscript", "-e", "library(edgeR)"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


def edger(adata: AnnData, covariates: Sequence[str] = ()) -> pd.DataFrame:
    """The robust quasi-likelihood test of edgeR on each sample's summed counts, through edgepython."""
    counts, samples = _pseudobulk(adata, covariates)
    return edger_on_sums(counts, design_matrix(samples, covariates))


def edger_on_sums(counts: np.ndarray, design: np.ndarray) -> pd.DataFrame:
    """Test the design's last column on samples × genes counts."""
    import edgepython

    samples = edgepython.calc_norm_factors(edgepython.make_dgelist(counts.T))
    fit = edgepython.glm_ql_fit(samples, design, robust=True)
    table = edgepython.glm_ql_ftest(fit, coef=design.shape[1] - 1)["table"]
    return pd.DataFrame({"pvals": table["PValue"].to_numpy(), "logfoldchanges": table["logFC"].to_numpy()})


def voom(adata: AnnData, covariates: Sequence[str] = ()) -> pd.DataFrame:
    """The test of limma-voom on each sample's summed counts."""
    counts, samples = _pseudobulk(adata, covariates)
    return _in_r(counts=counts.T, design=design_matrix(samples, covariates))


def fry(adata: AnnData, sets: dict[str, list[str]]) -> np.ndarray:
    """The p-values of limma's fry, for sets of one size."""
    counts, samples = _pseudobulk(adata, ())
    numbers = np.array([adata.var_names.get_indexer(genes) + 1 for genes in sets.values()])
    return _in_r(counts=counts.T, design=design_matrix(samples, ()), sets=numbers)["pvals"].to_numpy()


def limma_interaction(adata: AnnData) -> np.ndarray:
    """The p-values of limma-voom for the group's difference between two cell types, with a term for each subject."""
    sample = adata.obs.groupby(["subject", "type"], observed=True).ngroup().to_numpy()
    rows = adata.obs.iloc[np.unique(sample, return_index=True)[1]]
    in_b = rows["type"] == "b"
    design = np.column_stack([pd.get_dummies(rows["subject"].astype(str)), in_b, in_b & (rows["group"] != "ref")])
    sums = sparse.csr_array((np.ones(adata.n_obs), (sample, np.arange(adata.n_obs)))) @ _counts(adata)
    return _in_r(counts=sums.toarray().T, design=design.astype(float))["pvals"].to_numpy()


def levene(adata: AnnData) -> np.ndarray:
    """Levene's test around medians, on the log counts per million of each sample."""
    counts, samples = _pseudobulk(adata, ())
    logs = np.log((counts + 0.5) / counts.sum(axis=1, keepdims=True))
    is_ref = (samples["group"] == "ref").to_numpy()
    return stats.levene(logs[is_ref], logs[~is_ref], axis=0).pvalue


def deseq2_table(adata: AnnData) -> pd.DataFrame:
    """PyDESeq2 on each sample's summed counts, with its fold changes."""
    counts, samples = _pseudobulk(adata, ())
    return _deseq2(counts, design_matrix(samples, ()), _size_factors_for(counts), 1, None, on_cells=False)


def _size_factors_for(counts: np.ndarray) -> str:
    # Without a gene that all samples detect, the median of ratios does not exist.
    return "ratio" if (counts > 0).all(axis=0).any() else "poscounts"


def _in_r(**tables: np.ndarray) -> pd.DataFrame:
    script = Path(__file__).with_name("pseudobulk.R")
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            np.savetxt(Path(folder, f"{name}.csv"), table, "%.10g", ",")
        done = subprocess.run(["Rscript", script, folder], capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{script.name} failed: {done.stderr.strip()}")
        return pd.read_csv(Path(folder, "result.csv"), skip_blank_lines=False)


def normalised(adata: AnnData) -> sparse.csr_array:
    """Scale each cell's counts to the median total."""
    counts = _counts(adata).astype(np.float64)
    totals = _sums(counts, 1)
    counts.data = counts.data / np.repeat(totals, np.diff(counts.indptr)) * np.median(totals[totals > 0])
    return sparse.csr_array(counts)


def design_matrix(rows: pd.DataFrame, covariates: Sequence[str]) -> np.ndarray:
    """An intercept, the subjects if any is in both groups, the covariates, and last the group."""
    rows = rows.reset_index(drop=True)
    paired = rows.groupby("subject", observed=True)["group"].nunique().max() > 1
    terms = [rows["subject"].astype(str)] * bool(paired) + [rows[name] for name in covariates]
    columns, group = [np.ones(len(rows))], (rows["group"] != "ref").to_numpy(float)
    for term in terms:
        numeric = term.dtype.kind in "iuf"
        encoded = ((term - term.mean()) / (term.std() or 1)).to_frame() if numeric else pd.get_dummies(term)
        for column in encoded.to_numpy(float).T:
            # The subjects absorb a covariate that is constant within each.
            if np.linalg.matrix_rank(np.column_stack([*columns, column])) > len(columns):
                columns.append(column)
    design = np.column_stack([*columns, group])
    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise ValueError(f"The group is constant, or confounded with {list(covariates)}.")
    return design


def _deseq2(
    counts: np.ndarray, design: np.ndarray, size_factors: str, n_cpus: int, genes: np.ndarray | None, on_cells: bool
) -> pd.DataFrame:
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.default_inference import DefaultInference
    from pydeseq2.ds import DeseqStats

    index = np.arange(len(counts)).astype(str)
    frame = pd.DataFrame(design, index, ["Intercept", *(f"x{k}" for k in range(1, design.shape[1]))])
    detected = np.flatnonzero(counts.any(axis=0))
    tested = detected if genes is None else np.intersect1d(detected, genes)
    common = {"inference": DefaultInference(n_cpus=n_cpus), "quiet": True}

    def data_set(kind: type[DeseqDataSet], columns: np.ndarray) -> DeseqDataSet:
        table = pd.DataFrame(counts[:, columns].astype(np.int64), index, columns.astype(str))
        # The usual floor of 0.5 on fitted means would flatten every sparse gene of single cells.
        options = {"size_factors_fit_type": size_factors} | ({"refit_cooks": False, "min_mu": 1e-6} if on_cells else {})
        return kind(counts=table, metadata=frame.copy(), design=frame, **options, **common)

    class SomeGenes(DeseqDataSet):
        """PyDESeq2 takes no size factors from outside, so this replaces the step that fits them."""

        def fit_size_factors(self, *_: object, **__: object) -> None:
            whole = data_set(DeseqDataSet, detected)
            whole.fit_size_factors()
            self.obs["size_factors"] = whole.obs["size_factors"]
            self.layers["normed_counts"] = self.X / self.obs["size_factors"].to_numpy()[:, None]
            self.var["_normed_means"] = self.layers["normed_counts"].mean(axis=0)

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        fit = data_set(DeseqDataSet if genes is None else SomeGenes, tested)
        fit.deseq2()
        contrast = np.eye(design.shape[1])[-1]
        test = DeseqStats(fit, contrast, cooks_filter=not on_cells, independent_filter=False, **common)
        test.summary()
    found = test.results_df[["pvalue", "log2FoldChange"]].set_axis(["pvals", "logfoldchanges"], axis=1)
    return found.set_axis(tested).reindex(range(counts.shape[1]))


def _counts(adata: AnnData) -> sparse.csr_matrix:
    return sparse.csr_matrix(adata.X)


def _sums(matrix: sparse.csr_matrix | sparse.csr_array, axis: int) -> np.ndarray:
    return np.asarray(matrix.sum(axis=axis)).ravel()


def find_samples(adata: AnnData, covariates: Sequence[str]) -> tuple[sparse.csr_array, pd.DataFrame]:
    """Samples × cells indicators, and a row for each sample, with the subjects in one order in both groups."""
    sample = adata.obs.groupby(["group", "subject"], observed=True).ngroup().to_numpy()
    membership = sparse.csr_array((np.ones(adata.n_obs), (sample, np.arange(adata.n_obs))))
    return membership, adata.obs[["subject", "group", *covariates]].iloc[np.unique(sample, return_index=True)[1]]


def _pseudobulk(adata: AnnData, covariates: Sequence[str]) -> tuple[np.ndarray, pd.DataFrame]:
    membership, samples = find_samples(adata, covariates)
    return (membership @ _counts(adata)).toarray().round().astype(np.int64), samples
