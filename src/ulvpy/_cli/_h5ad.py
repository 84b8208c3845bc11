"""Open an h5ad file without loading its matrices. `read_h5ad(backed="r")` would load every layer."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
from anndata import AnnData, read_h5ad
from anndata.io import read_elem, sparse_dataset

# What scanpy records about X, and the test reads. The report takes colours too. The rest of uns can hold whole images.
_UNS_KEYS = ("log1p", "pearson_residuals_normalization")


@contextmanager
def open_h5ad(path: Path) -> Iterator[AnnData]:
    """Load obs and var, and keep X, the layers and raw in the file, which is opened read-only."""
    if path.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder, not an h5ad file.")
    try:
        file = h5py.File(path, "r")
    except BlockingIOError:
        raise OSError(f"Cannot read {str(path)!r}: another program has it open for writing.") from None
    except OSError as error:
        why = os.strerror(error.errno) if error.errno else "it is not an h5ad file, or it is truncated"
        raise OSError(f"Cannot read {str(path)!r}: {why}.") from None
    with file:
        try:
            # anndata's remarks on old formats and repeated names need no action, or the test makes them too.
            with warnings.catch_warnings(action="ignore"):
                adata = _assemble(file)
        except MemoryError:
            raise
        except Exception as error:  # A damaged file can fail in any way.
            raise ValueError(f"Cannot read {str(path)!r} as h5ad: {error}") from error
        yield adata


def _assemble(file: h5py.File) -> AnnData:
    if "obs" not in file or "var" not in file:
        raise ValueError("it is an HDF5 file with no obs or no var. Convert it with scanpy first.")
    if "mod" in file:
        raise ValueError("it is a MuData file. Save one modality, as in mdata['rna'].write_h5ad(...).")
    if isinstance(file["obs"], h5py.Dataset):  # Before anndata 0.7, categories were kept in uns.
        return read_h5ad(file.filename, backed="r")
    uns = file.get("uns", {})
    return AnnData(
        _on_disk(file.get("X")),
        read_elem(file["obs"]),
        read_elem(file["var"]),
        uns={key: read_elem(uns[key]) for key in uns if key in _UNS_KEYS or key.endswith("_colors")},
        layers={name: _on_disk(layer) for name, layer in file.get("layers", {}).items()},
        raw={"X": _on_disk(file["raw/X"]), "var": read_elem(file["raw/var"])} if "raw/X" in file else None,
    )


def _on_disk(element: h5py.Group | h5py.Dataset | None) -> Any:
    if element is None or element.attrs.get("encoding-type") == "null":
        return None
    return sparse_dataset(element) if isinstance(element, h5py.Group) else element
