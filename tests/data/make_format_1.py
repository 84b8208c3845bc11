"""How format_1.h5ad was written. That file stays as it is: a new stored format gets a new file."""

import sys
from pathlib import Path

import numpy as np

import ulvpy

HERE = Path(__file__).parent

if __name__ == "__main__":
    sys.path.insert(0, str(HERE.parent))
    from studies import make_study

    groups = {"control": range(3), "Größe": range(3, 6), "CD4+/CD8": range(6, 9)}
    adata = make_study(groups, cells=8, genes=8, changed=2, fold=4)
    adata.X = adata.X.toarray().astype(np.uint8)
    adata.obs = adata.obs.drop(columns="sex").assign(kind=np.resize(["B", "T/NK"], adata.n_obs), depth=1000)
    adata.obs["depth"] += 100 * (np.arange(adata.n_obs) % 5)
    ulvpy.tl.rank_genes_ulv(adata, "group", "subject", "age", split_by="kind", size_factor_key="depth", min_cells=4)
    ulvpy.tl.permutation_check(adata, n_permutations=5, alphas=[0.05, 0.1])
    adata.write_h5ad(HERE / "format_1.h5ad")
