"""The table of samples × genes on which the test was made."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData

from .._design import Label
from .._models import scale_of
from .._pipeline import Columns, GeneNames, levels_at, sample_metadata
from .._store import DEFAULT_KEY, read_result
from .._utils.messages import inform, listing
from .._utils.names import savable_names


def latent_levels(
    adata: AnnData,
    *,
    key: str = DEFAULT_KEY,
    split: Label = None,
    group: Label = None,
    gene_symbols: str | None = None,
) -> AnnData:
    """Get each sample's latent level of each gene, for another model or a PCA.

    A level is the sample's mean difference from all samples, on the scale of the metric and centred on zero: its
    PI against them minus 0.5, by default. Labels play no part in it. Between two groups, the mean levels differ
    by the mean pairwise difference.

    Parameters
    ----------
    adata
        An object with a stored result. The levels are stored with it, unless they are very many.
    key
        Where the result is stored.
    split
        The level of `split_by`, if there are several.
    group
        Take only the samples of this group's comparison. `None` takes those of all groups.
    gene_symbols
        A column of `var` to copy into the `var` of the levels.

    Returns
    -------
    AnnData
        Samples × tested genes. `obs` holds `n_cells` and every column that is constant within each sample. The
        model's variables have the values that were tested. A "/" in a column's name becomes "_", so that the object
        can be saved.

        ``layers["weights"]``
            The inverse variances of the levels in `X`, apart from a factor for each gene.
        ``layers["log2_fold"]``
            The log2 fold levels, centred on each gene's mean. Differences between them are log2 fold changes.
            Half a count is added, so that they are finite. A gene without fold changes has NaN.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> ulvpy.get.latent_levels(adata).layers["log2_fold"].shape
    (10, 1000)
    """
    result = read_result(adata, key)
    chosen, tests = result.select(group, split), result.table.tests
    splits = tests["split"][chosen].unique()
    if len(splits) > 1:
        raise ValueError(f"Levels compare the samples of one split. Choose split= from {listing(splits, 20)}.")
    if len(chosen) > 1 and group is not None:
        groups = listing(tests["group"][chosen])
        raise ValueError(f"These groups have no model in common. Choose one group= from {groups}.")
    (found,) = levels_at(adata, result, chosen[:1], joint=len(chosen) > 1, pooled=True)
    if found is None:
        raise ValueError("No gene was tested, so there are no levels.")
    var = pd.DataFrame(index=result.genes[found.genes])
    if gene_symbols is not None:
        var[gene_symbols] = GeneNames.of(adata, key, result, gene_symbols).shown[found.genes]
    weights = found.weights / scale_of(found.levels, "metric").unit ** 2
    layers = {"weights": weights, "log2_fold": found.levels.log2_fold()}
    samples = result.samples_of(found, None if len(chosen) > 1 else chosen[0])
    obs = sample_metadata(Columns(adata.obs), result, samples, found.model)
    return AnnData(np.array(found.levels.metric), _with_savable_names(obs), _with_savable_names(var), layers=layers)


def _with_savable_names(table: pd.DataFrame) -> pd.DataFrame:
    names = savable_names(table.columns)
    mended = [name for name in names if name not in table]
    if mended:
        inform(f"So that the levels can be saved, they have the columns {listing(mended)} under these names.")
    return table.set_axis(names, axis=1) if mended else table
