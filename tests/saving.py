"""Save an object and load it again, in each kind of file."""

import warnings

import anndata
import zarr

FORMATS = ("h5ad", "zarr2", "zarr3")


def reloaded(adata, folder, kind="h5ad"):
    path = folder / f"saved.{kind}"
    if kind == "h5ad":
        adata.write_h5ad(path)
        return anndata.read_h5ad(path)
    # anndata's own setting for the format is gone from 0.14 on. zarr warns of every structured array in format 3.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*(Zarr V3 specification|zarr v2|autosharding)")
        anndata.io.write_elem(zarr.open_group(path, mode="w", zarr_format=int(kind[-1])), "/", adata)
        return anndata.read_zarr(path)
