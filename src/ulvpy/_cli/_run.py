"""One run of the command, from its arguments to its files."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext

import pandas as pd
from anndata import AnnData

from .. import datasets, get
from .._pipeline import Columns
from .._utils.messages import warn
from ._arguments import Request, parse
from ._console import say
from ._folder import PLOT, REPORT, SETTINGS, TABLE
from ._h5ad import open_h5ad
from ._outputs import write_settings, write_table, write_volcano

_FDR = 0.1
_TOP_GENES = 10


def run(arguments: Sequence[str]) -> None:
    """Run the command. Errors are the caller's to report."""
    request = parse(arguments)
    out, symbols = request.out, request.gene_symbols
    source = nullcontext(datasets.simulate()) if request.file is None else open_h5ad(request.file)
    with source as adata, out.prepared(request.file):
        _check_gene_symbols(adata, request)
        request.test(adata, **request.options)
        table = get.rank_genes_ulv_df(adata, gene_symbols=symbols)
        with out.publishing() as staging:
            write_table(table, staging / TABLE)
            write_settings(adata, request, staging / SETTINGS)
            write_volcano(adata, staging / PLOT, symbols)
            if REPORT in out.names:
                from .. import pl  # matplotlib is slow to import

                pl.report(adata, staging / REPORT, gene_symbols=symbols)
    if REPORT not in out.names and (out.path / REPORT).exists():
        warn([f"{str(out.path / REPORT)!r} is not from this run. Pass --report and --overwrite to replace it."])
    if request.file is None:
        _show_planted(table, adata.var["changed"], is_planted_comparison=request.options.get("groupby") == "condition")
    cutoff = "an adjusted p" if request.options.get("corr_method") == "bonferroni" else "an FDR"
    say(f"{(table['pvals_adj'] < _FDR).sum():,} of {table['pvals'].count():,} tests pass {cutoff} of {_FDR}.")
    *others, last = (str(target) for target in reversed(out.targets))
    say(f"Wrote {', '.join(others)} and {last}.")


def _check_gene_symbols(adata: AnnData, request: Request) -> None:
    """Refuse a misspelt column before the test, which can be long."""
    if request.gene_symbols is None:
        return
    uses_raw = request.options.get("use_raw") and adata.raw is not None
    if not (uses_raw and request.gene_symbols in Columns(adata.raw.var)):
        Columns(adata.var, "var")[request.gene_symbols]


def _show_planted(table: pd.DataFrame, changed: pd.Series, *, is_planted_comparison: bool) -> None:
    table = table.assign(planted=changed[table["names"]].to_numpy())
    top = table.head(_TOP_GENES)[["names", "pi", "logfoldchanges", "pvals", "pvals_adj", "planted"]]
    say(f"\nThe top genes:\n{top.to_string(index=False, float_format='{:.3g}'.format)}\n")
    if is_planted_comparison:
        found = table.loc[table["pvals_adj"] < _FDR].drop_duplicates("names")["planted"]
        say(f"Found {found.sum()} of {changed.sum()} planted genes. False discoveries: {(~found).sum()}.")
