"""The PI of each pair of subjects, which is computed again from the data."""

from __future__ import annotations

import pandas as pd
from anndata import AnnData

from .._design import Label
from .._pipeline import pair_tables
from .._store import DEFAULT_KEY


def pairwise_pi(
    adata: AnnData,
    gene: str,
    group: Label = None,
    *,
    key: str = DEFAULT_KEY,
    split: Label = None,
    gene_symbols: str | None = None,
) -> pd.DataFrame:
    """Compute one gene's PI between every subject of a group and every subject of its reference.

    It is the PI that was tested: at the common depth, if depth was matched.

    Parameters
    ----------
    adata
        The object on which the test was run.
    gene
        The gene's name.
    group, split
        The comparison, if there are several.
    key
        Where the result is stored.
    gene_symbols
        A column of `var` in which to look the gene up.

    Returns
    -------
    pandas.DataFrame
        Cases × controls, by subject. After :func:`~ulvpy.tl.rank_genes_formula` it is samples × samples.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate(n_subjects=(3, 4))
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> ulvpy.get.pairwise_pi(adata, adata.var_names[0]).shape
    (3, 4)
    """
    return pair_tables(adata, key, [gene], group, split, gene_symbols, covariate=None).tables[0]
