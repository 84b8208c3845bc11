"""Run as a script on kang_3donors_8types.h5ad, this goes through scanpy's usual steps with ulvpy between them."""

import sys
from pathlib import Path

import anndata
import numpy as np
import scanpy as sc
import zarr

import ulvpy
from studies import KEY, assert_same, quiet, run, table


def tested(adata):
    with quiet():
        rows = run(adata, None, "stim", "ind", reference="ctrl", split_by="cell", size_factor_key="total_counts")
    assert adata.uns[KEY]["params"]["depth_matched"]
    return rows


def through_h5ad(adata):
    adata.write_h5ad("cells.h5ad")
    return anndata.read_h5ad("cells.h5ad")


def through_zarr(adata, version):
    path = f"cells-{version}.zarr"
    anndata.io.write_elem(zarr.open_group(path, mode="w", zarr_format=version), "/", adata)
    assert Path(path, ".zgroup" if version == 2 else "zarr.json").exists()
    return anndata.read_zarr(path)


def main(path):
    adata = anndata.read_h5ad(path)
    sc.pp.filter_cells(adata, min_genes=1)
    assert adata.n_obs >= 9000  # With fewer, scanpy finds neighbours without compiled code.
    latest = on_counts = tested(adata)
    assert (on_counts["pvals_adj"] < 0.1).any()
    steps = [
        sc.pp.normalize_total,
        sc.pp.log1p,
        lambda adata: sc.pp.pca(adata, n_comps=10),
        lambda adata: sc.pp.neighbors(adata, n_neighbors=10),
        lambda adata: sc.tl.umap(adata, maxiter=20, init_pos="random"),
        lambda adata: ulvpy.pl.report(adata, "report.html"),
    ]
    for step in steps:
        with quiet():
            step(adata)
        assert_same(table(adata), latest)
        latest = tested(adata)
        # Among these 100 genes a few cells have only even counts, which come back halved once they are normalised.
        assert latest["scores"].corr(on_counts["scores"]) > 0.999
    assert "pynndescent" in sys.modules
    assert np.isfinite(adata.obsm["X_umap"]).all()
    assert "CD14+ Monocytes" in Path("report.html").read_text("utf-8")
    for saved in (through_h5ad(adata), through_zarr(adata, 2), through_zarr(adata, 3)):
        assert_same(table(saved), latest)
        assert_same(tested(saved), latest)
        assert (saved.obsp["connectivities"] != adata.obsp["connectivities"]).nnz == 0
    print("done")


if __name__ == "__main__":
    main(sys.argv[1])
