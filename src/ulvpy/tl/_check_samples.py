"""Find outlying, mislabelled and swapped samples."""

from __future__ import annotations

import pandas as pd
from anndata import AnnData

from .._design import Labels
from .._pipeline import check_table
from .._store import DEFAULT_KEY, check_writable, read_result, write_extra


def check_samples(
    adata: AnnData, group: Labels = None, *, key: str = DEFAULT_KEY, split: Labels = None
) -> pd.DataFrame:
    """Judge each sample against a fit without it. Nothing is removed.

    A flag is a reason to look at a sample's records and cells. Leaving out a sample only because it disagrees with
    the others makes the p-values too small.

    Parameters
    ----------
    adata
        An object with a stored result.
    group, split
        The comparisons whose samples to check. `None` takes all.
    key
        Where the result is stored.

    Returns
    -------
    pandas.DataFrame
        A row for each sample, which is also kept in ``uns[key]``. The plots and the report make their own
        checks, of all the samples that they show.

        `split`, `subject`, `group`, `n_cells`
            The sample. `split` is there only after `split_by`.
        `weight`
            Its weight in the test, where the mean is 1. Samples with few cells or noisy levels weigh less.
        `outlier_score`
            How many genes it expresses far from the fit, as a multiple of the typical sample's. Above 4 it is
            flagged. Cells of another type do that.
        `resemblance`
            Where it lies between its own group, at 0, and the other, at 1. A pair at 1 is swapped. It is NaN where
            the other samples do not tell the groups apart, since a wrong label then cannot be seen.
        `flagged`, `reason`
            Whether it deserves a look, and why. `reason` also says if its label was not checked, and
            ``flagged=False`` then does not vouch for the label. That check needs five or more samples or pairs, in
            two groups that differ clearly.
        `checked`
            Whether its label was checked in every comparison.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> int(ulvpy.tl.check_samples(adata)["flagged"].sum())
    0
    """
    check_writable(adata, key)
    result = read_result(adata, key)
    table = check_table(adata, result, result.select(group, split))
    write_extra(adata, key, "check_samples", table)
    return table
