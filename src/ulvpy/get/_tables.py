"""Tables that need only what is stored."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import special

from .._corrections import CORRECTIONS
from .._messages import listing, log
from .._models import METHODS
from .._results import DEFAULT_KEY, Result, Table, read_result
from .._settings import methods_with

_Labels = str | int | float | bool | Iterable[str | int | float | bool] | None


def rank_genes_ulv_df(
    adata: AnnData,
    group: _Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: _Labels = None,
    pval_cutoff: float | None = None,
) -> pd.DataFrame:
    """Make a tidy table of a result, with a row for each gene and comparison.

    Parameters
    ----------
    adata
        An object with a stored result.
    group
        One or several groups. `None` takes all.
    key
        Where the result is stored.
    split
        One or several levels of `split_by`. `None` takes all.
    pval_cutoff
        Keep only the rows whose `pvals_adj` is below this.

    Returns
    -------
    pandas.DataFrame
        Each comparison's genes from the smallest p-value up, then its untested ones. :doc:`/results` lists the
        columns.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> ulvpy.get.rank_genes_ulv_df(adata).columns[:6].tolist()
    ['group', 'reference', 'names', 'pi', 'effect', 'se']
    """
    result = read_result(adata, key)
    rows = _tidy(result, result.table, result.select(group, split), ["group", "reference"])
    if pval_cutoff is not None:
        rows = rows[rows["pvals_adj"] < pval_cutoff].reset_index(drop=True)
    margin = special.stdtrit(rows["df"], 0.975) * rows["se"]
    for offset, (name, sign) in enumerate((("ci_low", -1), ("ci_high", 1)), 1):
        rows.insert(list(rows).index("se") + offset, name, rows["effect"] + sign * margin)
    return rows


def omnibus_df(adata: AnnData, *, key: str = DEFAULT_KEY, split: _Labels = None) -> pd.DataFrame:
    """Make a table of the joint test that no group differs (the paper's equations 5 and 6).

    Parameters
    ----------
    adata
        An object with a stored result.
    key
        Where the result is stored.
    split
        One or several levels of `split_by`. `None` takes all.

    Returns
    -------
    pandas.DataFrame
        A row for each gene and split, with the F statistic in `scores`, on `df_num` and `df` degrees of freedom,
        and `pvals`, `pvals_adj`, `pvals_adj_global` and `status`. With two groups it is the square of their t test.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate(n_cell_types=3)
    >>> ulvpy.tl.rank_genes_ulv(adata, "cell_type", "subject")
    >>> ulvpy.get.omnibus_df(adata)["df_num"].unique().tolist()
    [2]
    """
    result = read_result(adata, key)
    main, method = result.table, result.settings.method
    columns, pieces = ["scores", "df", "pvals", "pvals_adj", "pvals_adj_global"], []
    used = result.samples[result.samples["used"]]
    for name, tests in main.tests.groupby("split", sort=False):
        if result.omnibus is not None and name in list(result.omnibus.tests["split"]):
            table, position = result.omnibus, list(result.omnibus.tests["split"]).index(name)
        elif len(tests) == 1 or used["group"][used["split"] == name].nunique() == 2:
            table, position = main, tests.index[0]
        elif not METHODS[method].joint:
            raise ValueError(f"method={method!r} has no joint test. These do: {methods_with('joint')}.")
        else:
            continue  # The call's warning named it.
        values, df_num = (np.array([table.column(c)[position] for c in columns]), table.tests["df_num"][position])
        values[0] **= 2 if df_num == 1 else 1
        pieces.append(({"split": name, "df_num": df_num}, values, table.status[position]))
    if not pieces:
        raise ValueError("This result has no joint test. " + " ".join(n for n in result.notes if "joint" in n))
    tests, values, status = zip(*pieces, strict=True)
    joint = Table(pd.DataFrame(tests), columns, np.array(values), np.array(status), main.statuses)
    tested = ~np.isnan(joint.column("pvals"))
    joint.column("pvals_adj_global")[tested] = CORRECTIONS[result.settings.corr_method](joint.column("pvals")[tested])
    rows = _tidy(result, joint, result.select(None, split, joint), ["df_num"])
    rows.insert(list(rows).index("df") - 1, "df_num", rows.pop("df_num"))
    return rows


def score_matrix(
    adata: AnnData,
    group: _Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: _Labels = None,
    column: Literal["scores", "effect", "logfoldchanges"] = "scores",
) -> pd.DataFrame:
    """Make the comparisons × genes table that decoupler takes.

    Genes that no comparison tested are left out, since thousands of ties would distort an enrichment. A gene
    that only some tested is 0 in the others.

    Parameters
    ----------
    adata
        An object with a stored result.
    group, split
        The comparisons to take. `None` takes all.
    key
        Where the result is stored.
    column
        The signed quantity to take.

    Returns
    -------
    pandas.DataFrame
        Rows are named by their group, or ``"split|group"``. There is no NaN.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> ulvpy.get.score_matrix(adata).shape
    (1, 1000)
    """
    if column not in ("scores", "effect", "logfoldchanges"):
        raise ValueError(f"column must be 'scores', 'effect' or 'logfoldchanges', not {column!r}.")
    result = read_result(adata, key)
    chosen = result.select(group, split)
    scores = pd.DataFrame(result.table.column(column)[chosen], np.array(result.labels())[chosen], list(result.genes))
    scores = scores.dropna(axis=1, how="all")
    if scores.empty:
        raise ValueError(f"No gene has a value in {column!r}.")
    if not scores.columns.is_unique:
        twice = listing(scores.columns[scores.columns.duplicated()].unique())
        raise ValueError(f"Several genes are named {twice}. Call adata.var_names_make_unique(), and test again.")
    log.info("%d genes without a value are left out.", len(result.genes) - scores.shape[1])
    return scores.fillna(0.0)


def _tidy(result: Result, table: Table, chosen: np.ndarray, labels: list[str]) -> pd.DataFrame:
    order = np.lexsort((-np.abs(table.column("scores")[chosen]), table.column("pvals")[chosen]))
    tests, genes = np.repeat(chosen, len(result.genes)), order.ravel()
    rows = {name: table.tests[name].to_numpy()[tests] for name in ["split"] * bool(result.settings.split_by) + labels}
    rows["names"] = result.genes.to_numpy(object)[genes]
    rows |= {name: table.column(name)[tests, genes] for name in table.columns if name != "checksum"}
    return pd.DataFrame(rows | {"status": np.array(table.statuses, object)[table.status[tests, genes]]})
