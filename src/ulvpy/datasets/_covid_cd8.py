"""The example data of the authors' R package."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ._download import fetch

_COMMIT = "97b4664b14fd240e2928a82cb01efc9b478a6bc6"
_URL = f"https://raw.githubusercontent.com/yu-zhaoxia/ULV/{_COMMIT}/data/example_data.rda"
_SHA256 = "b4df2c294518ae82ee10f36dab4bcfce7ce2a0edef5c253bc26d535c80c3d21d"


def covid_cd8() -> AnnData:
    """Load the paper's CD8 T cells from 5 donors with mild and 10 with severe COVID-19.

    The data are from Schulte-Schrepping et al. (2020), in the subset that Du et al. publish with their R
    package (github.com/yu-zhaoxia/ULV, MIT licence). Cite that study when you use them. The first call
    downloads the file to ``scanpy.settings.datasetdir``, and every call verifies its checksum.

    Returns
    -------
    AnnData
        5,494 cells × 500 highly expressed genes, with raw counts in ``X``. ``obs`` holds ``donor``,
        ``group_per_sample`` ("mild" or "severe"), ``age`` (a bracket), ``age_yr``, ``sex`` and ``female_id``.

    Raises
    ------
    OSError
        If the file can be neither found nor downloaded, or is not the published one.

    Examples
    --------
    >>> import ulvpy
    >>> ulvpy.datasets.covid_cd8().shape  # doctest: +SKIP
    (5494, 500)
    """
    import rdata

    content = rdata.read_rda(fetch(_URL, _SHA256))["example_data"]
    counts, metadata = content["count_matrix"], content["metadata"]
    genes, cells = (counts.coords[axis].to_numpy().tolist() for axis in counts.dims)
    obs = pd.DataFrame({str(name): _column(values) for name, values in metadata.items()}, index=cells)
    return AnnData(sparse.csr_matrix(counts.to_numpy().T, dtype=np.int32), obs=obs, var=pd.DataFrame(index=genes))


def _column(values: pd.Series) -> Any:
    """Turn R's text into categories, and its numbers, which are all whole here, into integers."""
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(dtype=np.int64)
    return pd.Categorical([str(value) for value in values])
