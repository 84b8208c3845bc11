"""How format_3.h5ad was written. Once released, that file stays as it is: a new stored format gets a new file."""

import sys
from pathlib import Path

import numpy as np

import ulvpy

HERE = Path(__file__).parent

if __name__ == "__main__":
    sys.path.insert(0, str(HERE.parent))
    from studies import make_study

    groups = {"control": range(3), "ill, severe": range(3, 6), "CD4+/CD8": range(6, 9)}
    adata = make_study(groups, cells=24, genes=8, changed=2, fold=4)
    adata.X = adata.X.toarray().astype(np.uint8)
    adata.obs = adata.obs.drop(columns="sex").assign(kind=np.resize(["B", "T/NK"], adata.n_obs), depth=1000)
    adata.obs["depth"] += 100 * (np.arange(adata.n_obs) % 5)
    options = {"size_factor_key": "depth", "corr_method": "weighted"}
    ulvpy.tl.rank_genes_ulv(adata, "group", "subject", "age", reference="rest", split_by="kind", **options)
    ulvpy.tl.check_samples(adata)
    ulvpy.tl.rank_genes_formula(adata, "~ age + group + kind", "subject", term="age", key_added="slope", **options)
    adata.write_h5ad(HERE / "format_3.h5ad")
