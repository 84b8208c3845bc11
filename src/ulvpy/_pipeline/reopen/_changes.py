"""What the checks for changed data share: their errors, and the pairing of genes with those of the result."""

from __future__ import annotations

import numpy as np
import pandas as pd

AGAIN = "Run the test again on this object."
GENES = "The genes"


def changed(what: str) -> ValueError:
    """The error for any change."""
    return ValueError(f"{what} have changed since the test was run. {AGAIN}")


def values_changed() -> ValueError:
    """The same for the matrix. Its sums by sample also move when cells change places between the samples."""
    error = changed("The values, the genes, or the samples that the cells belong to")
    return ValueError(f"{error} If you go on to transform X, test a layer.")


def paired_genes(genes: pd.Index, digests: np.ndarray, stored: pd.Index, stored_digests: np.ndarray) -> np.ndarray:
    """Pair genes by name, or in their order if as many have other names. Only their values can confirm either."""
    if genes.equals(stored):
        return np.arange(len(genes))

    def numbered(names: pd.Index, order: np.ndarray) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([names, pd.Series(order).groupby(names.to_numpy()).rank(method="first")])

    by_name = numbered(stored, stored_digests).get_indexer(numbered(genes, digests))
    return np.arange(len(genes)) if len(genes) == len(stored) and (by_name < 0).any() else by_name
