"""B cells of eight donors, with and without interferon beta."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ._download import fetch

_COMMIT = "b78e45be509e82cb515757d419c9757e941df68a"
_URL = f"https://raw.githubusercontent.com/C-HW/LEMUR/{_COMMIT}/data/Bcells_sce.rda"
_SHA256 = "8d1427d24ae87d9f564721d4ab875e00d742408e249b459ad349a8c2b07061e3"


def kang_bcells() -> AnnData:
    """Load B cells from 8 donors, each measured with and without interferon beta.

    The data are from Kang et al. (2018), in the subset that the R package LEMUR publishes (github.com/C-HW/LEMUR,
    GPL). Cite that study when you use them. The first call downloads the file to ``scanpy.settings.datasetdir``, and
    every call verifies its checksum. Only the droplets that the file labels as singlets are kept.

    Returns
    -------
    AnnData
        2,573 cells × 7,661 genes, with raw counts in ``X``. ``obs`` holds ``ind`` (the donor), ``stim`` ("ctrl" or
        "stim"), ``cluster``, ``cell`` and ``multiplets``. ``var`` holds ``ENSEMBL`` and ``SYMBOL``.

    Raises
    ------
    OSError
        If the file can be neither found nor downloaded, or is not the published one.

    Examples
    --------
    >>> import ulvpy
    >>> ulvpy.datasets.kang_bcells().shape  # doctest: +SKIP
    (2573, 7661)
    """
    import rdata

    path = fetch(_URL, _SHA256)
    with warnings.catch_warnings():
        # rdata knows none of Bioconductor's classes. It returns their slots, which is all that is needed.
        warnings.filterwarnings("ignore", "Missing constructor for R class")
        experiment = rdata.read_rda(path)["Bcells_sce"]
    obs = _frame(experiment.colData, experiment.colData.rownames)
    var = _frame(experiment.rowRanges.elementMetadata, experiment.rowRanges.partitioning.NAMES)
    # R keeps genes × cells by column, and the same three arrays are cells × genes by row.
    counts = experiment.assays.data.listData["counts"]
    matrix = sparse.csr_matrix((counts.x, counts.i, counts.p), shape=(len(obs), len(var)), dtype=np.int32)
    is_singlet = (obs["multiplets"] == "singlet").to_numpy()
    return AnnData(matrix[is_singlet], obs=obs[is_singlet].astype("category"), var=var)


def _frame(table: Any, names: np.ndarray) -> pd.DataFrame:
    """A Bioconductor DataFrame as text, since even its numbers are labels here."""
    columns = {str(name): [str(value) for value in values] for name, values in table.listData.items()}
    return pd.DataFrame(columns, index=names.tolist())
