"""The centred log ratio, for antibody counts."""

from __future__ import annotations

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._utils.in_memory import check_key, detach_view, first_fraction, matrix_name, non_negative_matrix
from .._utils.messages import warn


def clr(
    adata: AnnData, *, layer: str | None = None, key_added: str | None = None, copy: bool = False
) -> AnnData | None:
    """Normalise each cell by the centred log ratio, in Seurat's form.

    A count x becomes ``log1p(x / g)``, where ``g = exp(mean(log1p(counts of the cell)))``. Zeros stay zero,
    so a sparse matrix stays sparse.

    Parameters
    ----------
    adata
        Counts, usually of antibody-derived tags.
    layer
        The layer to read in place of ``X``.
    key_added
        The layer to write. By default the matrix that was read is replaced.
    copy
        Return a changed copy and leave `adata` as it is.

    Returns
    -------
    AnnData or None
        The copy if `copy` is set. Writes ``layers[key_added]``, or else ``layers[layer]``, or else ``X``,
        as float32 if the input was float32 and as float64 otherwise.

    Examples
    --------
    >>> import anndata, numpy as np, ulvpy
    >>> adata = anndata.AnnData(np.array([[0, 1, 3], [7, 7, 7]]))
    >>> ulvpy.pp.clr(adata, key_added="clr")
    >>> adata.layers["clr"].round(2)
    array([[0.  , 0.41, 0.92],
           [0.63, 0.63, 0.63]])
    """
    if key_added is not None:
        check_key(key_added)
    counts = non_negative_matrix(adata, layer)
    notes = []
    if (fraction := first_fraction(counts)) is not None:
        notes.append(
            f"{matrix_name(layer)} holds values such as {fraction:g}, but the centred log ratio is meant for "
            "counts. If they are already normalised, name the raw counts with `layer`."
        )

    dtype = np.float32 if counts.dtype == np.float32 else np.float64
    if sparse.issparse(counts):
        kind = sparse.csr_array if isinstance(counts, sparse.sparray) else sparse.csr_matrix
        result = kind(counts, dtype=np.float64, copy=True)
        log_means = result.log1p() @ np.ones(adata.n_vars) / adata.n_vars
        result.data = np.log1p(result.data / np.repeat(np.exp(log_means), np.diff(result.indptr)))
        result = result.asformat(counts.format)
    else:
        log_means = np.log1p(counts, dtype=np.float64).mean(axis=1)
        result = np.log1p(counts / np.exp(log_means)[:, None])
    if n_empty := np.count_nonzero(log_means == 0):
        notes.append(f"{n_empty} cell(s) have no counts, and stay all zero.")

    adata = adata.copy() if copy else adata
    warn(notes + detach_view(adata))
    target = layer if key_added is None else key_added
    if target is None:
        adata.X = result.astype(dtype, copy=False)
    else:
        adata.layers[target] = result.astype(dtype, copy=False)
    return adata if copy else None
