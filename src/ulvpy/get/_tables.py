"""Tables that need only what is stored."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import special

from .._design import Labels
from .._models import METHODS, adjust, methods_with
from .._pipeline import GeneNames, joint_table, summarise
from .._store import DEFAULT_KEY, Result, Table, read_result
from .._utils.checks import check_cutoff, is_number
from .._utils.messages import counted, inform, listing, warn


def rank_genes_ulv_df(
    adata: AnnData,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    pval_cutoff: float | None = None,
    log2fc_min: float | None = None,
    log2fc_max: float | None = None,
    gene_symbols: str | None = None,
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
        Keep only the rows whose `pvals_adj` is below this, which is above 0 and at most 1.
    log2fc_min, log2fc_max
        Keep only the rows whose `logfoldchanges` is above the first and below the second, as in scanpy. This filters
        and does not test: for a p-value that a change exceeds some size, use `lfc_threshold` in the test.
    gene_symbols
        A column of `var` with the genes' symbols. As in scanpy, it is added beside `names`.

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
    _check_filters(pval_cutoff, log2fc_min, log2fc_max)
    result = read_result(adata, key)
    chosen = result.select(group, split)
    rows = _tidy(result, result.table, chosen, result.label_columns())
    margin = special.stdtrit(rows["df"], 0.975) * rows["se"]
    rows.insert(list(rows).index("se") + 1, "ci_low", rows["effect"] - margin)
    rows.insert(list(rows).index("se") + 2, "ci_high", rows["effect"] + margin)
    if result.settings.formula is not None:  # The name of a term does not say which way it compares.
        rows["comparison"] = result.table.tests["comparison"].to_numpy()[chosen].repeat(len(result.genes))
    if pval_cutoff is not None:
        rows = rows[rows["pvals_adj"] < pval_cutoff]
    if log2fc_min is not None:
        rows = rows[rows["logfoldchanges"] > log2fc_min]
    if log2fc_max is not None:
        rows = rows[rows["logfoldchanges"] < log2fc_max]
    return GeneNames.of(adata, key, result, gene_symbols).beside_names(rows)


def summary(adata: AnnData, *, key: str = DEFAULT_KEY, pval_cutoff: float = 0.1) -> pd.DataFrame:
    """Say who was compared, and how many genes are higher and lower.

    Parameters
    ----------
    adata
        An object with a stored result.
    key
        Where the result is stored.
    pval_cutoff
        The cutoff on `pvals_adj` for a finding.

    Returns
    -------
    pandas.DataFrame
        A row for each comparison, with these columns.

        `comparison`
            What was compared, and which way.
        `n_group`, `n_reference`
            The subjects on each side. A formula has no sides, so `n_group` counts all its samples.
        `n_paired`, `n_subjects`, `n_cells`
            The subjects with several samples, all subjects, and their cells.
        `n_tested`, `n_significant`, `n_higher`, `n_lower`
            Genes. A term of several columns has no direction, and the last two are then missing.
        `values`, `scale`
            How the matrix was read, and what the test modelled: "fold", "rank", "shift" or "metric".

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> ulvpy.get.summary(adata)[["comparison", "n_group", "n_reference"]].values.tolist()
    [['case vs control', 5, 5]]
    """
    check_cutoff(pval_cutoff)
    return summarise(read_result(adata, key), pval_cutoff)


def omnibus_df(
    adata: AnnData, *, key: str = DEFAULT_KEY, split: Labels = None, gene_symbols: str | None = None
) -> pd.DataFrame:
    """Make a table of the joint test that no group differs (the paper's equations 5 and 6).

    That is the hypothesis with any number of groups, and also after a test with `lfc_threshold`: the threshold
    applies to each comparison, and never to this test. After a formula, it is that the term or contrast is zero.

    With over 20 groups the test is computed now, from the matrix, and that can take minutes.

    Parameters
    ----------
    adata
        An object with a stored result.
    key
        Where the result is stored.
    split
        One or several levels of `split_by`. `None` takes all.
    gene_symbols
        A column of `var` with the genes' symbols, which is added beside `names`.

    Returns
    -------
    pandas.DataFrame
        A row for each gene and split, with the F statistic in `scores`, on `df_num` and `df` degrees of freedom,
        and `pvals`, `pvals_adj`, `pvals_adj_global` and `status`. With two groups it is the square of their t test
        against zero.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate(n_cell_types=3)
    >>> ulvpy.tl.rank_genes_ulv(adata, "cell_type", "subject")
    >>> ulvpy.get.omnibus_df(adata)["df_num"].unique().tolist()
    [2]
    """
    result = read_result(adata, key)
    asked = result.table.tests["split"][result.select(None, split)].unique()
    if result.settings.lfc_threshold:
        inform("The joint test asks whether the groups differ at all. lfc_threshold plays no part in it.")
    joint = _joint_tests(adata, result)
    is_asked = joint.tests["split"].isin(asked).to_numpy()
    lacking = [name for name in asked if name not in set(joint.tests["split"])]
    if lacking:
        note = f"There is no joint test in {listing(lacking)}: the groups have no model in common."
        if not is_asked.any():
            raise ValueError(note)
        warn([note])
    labels = ["split", "df_num"] if result.settings.split_by else ["df_num"]
    rows = _tidy(result, joint, np.flatnonzero(is_asked), labels)
    rows.insert(list(rows).index("df") - 1, "df_num", rows.pop("df_num"))
    return GeneNames.of(adata, key, result, gene_symbols).beside_names(rows)


def score_matrix(
    adata: AnnData,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    column: Literal["scores", "effect", "logfoldchanges"] = "scores",
    gene_symbols: str | None = None,
) -> pd.DataFrame:
    """Make the comparisons × genes table that decoupler takes.

    Genes that no comparison tested are left out, since thousands of ties would distort an enrichment. A gene
    that only some tested is 0 in the others.

    Enrichment tests on this table take genes as independent, and find false pathways where genes vary together
    between subjects. :func:`ulvpy.tl.rank_gene_sets` does not.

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
    gene_symbols
        A column of `var` by which to name the columns.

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
    names = GeneNames.of(adata, key, result, gene_symbols).shown
    scores = pd.DataFrame(result.table.column(column)[chosen], np.array(result.labels())[chosen], list(names))
    scores = scores.dropna(axis=1, how="all")
    if scores.empty:
        raise ValueError(f"No gene has a value in {column!r}.")
    if not scores.columns.is_unique:
        twice = listing(scores.columns[scores.columns.duplicated()].unique())
        if gene_symbols:
            raise ValueError(f"Several genes are named {twice}. Make {gene_symbols!r} unique.")
        raise ValueError(f"Several genes are named {twice}. Call adata.var_names_make_unique(), and test again.")
    inform(f"Left out {counted(len(result.genes) - scores.shape[1], 'gene')} without a value.")
    return scores.fillna(0.0)


def _check_filters(pval_cutoff: float | None, log2fc_min: float | None, log2fc_max: float | None) -> None:
    if pval_cutoff is not None:
        check_cutoff(pval_cutoff)
    for name, bound in (("log2fc_min", log2fc_min), ("log2fc_max", log2fc_max)):
        if bound is not None and not is_number(bound):
            raise ValueError(f"{name} must be one number, not {bound!r}.")
    if log2fc_min is not None and log2fc_max is not None and log2fc_min >= log2fc_max:
        raise ValueError(
            f"No fold change is above log2fc_min={log2fc_min} and below log2fc_max={log2fc_max}. "
            "For large changes in either direction, filter the table by the size of logfoldchanges."
        )


def _joint_tests(adata: AnnData, result: Result) -> Table:
    """Each split's joint test: stored, computed now, or with two groups the square of their t test."""
    main, settings = result.table, result.settings
    found = {} if settings.lfc_threshold else {name: (main, at) for name, at in result.lone_tests().items()}
    if result.omnibus is not None:
        found |= {name: (result.omnibus, at) for at, name in enumerate(result.omnibus.tests["split"])}
    missing = [name for name in main.tests["split"].unique() if name not in found]
    if missing and not METHODS[settings.method].joint:
        raise ValueError(f"method={settings.method!r} has no joint test. These do: {methods_with('joint')}.")
    if computed := joint_table(adata, result, missing):
        found |= {name: (computed, at) for at, name in enumerate(computed.tests["split"])}
    if not found:
        raise ValueError(f"This result has no joint test. {result.design.why_no_joint_test}")

    names = [name for name in main.tests["split"].unique() if name in found]
    columns = ["scores", "df", "pvals", "pvals_adj", "pvals_adj_global"]
    sources = [found[name] for name in names]
    tests = pd.DataFrame({"split": names, "df_num": [table.tests["df_num"][at] for table, at in sources]})
    values = np.array([[table.column(column)[at] for column in columns] for table, at in sources])
    joint = Table(tests, columns, values, np.array([table.status[at] for table, at in sources]), main.statuses)
    joint.column("scores")[tests["df_num"] == 1] **= 2
    is_weighted = all("fdr_weight" in table.columns for table, _ in sources)
    weights = np.array([table.column("fdr_weight")[at] for table, at in sources]) if is_weighted else None
    joint.column("pvals_adj_global")[:] = adjust(joint.column("pvals"), settings.corr_method, weights)
    return joint


def _tidy(result: Result, table: Table, chosen: np.ndarray, labels: list[str]) -> pd.DataFrame:
    """A row for each test and gene, indexed by the gene's position."""
    order = np.lexsort((-np.abs(table.column("scores")[chosen]), table.column("pvals")[chosen]))
    tests, genes = np.repeat(chosen, len(result.genes)), order.ravel()
    rows = {name: table.tests[name].to_numpy()[tests] for name in labels}
    rows["names"] = result.genes.to_numpy(object)[genes]
    rows |= {name: table.column(name)[tests, genes] for name in table.columns if name != "checksum"}
    rows["status"] = np.array(table.statuses, object)[table.status[tests, genes]]
    return pd.DataFrame(rows, genes)
