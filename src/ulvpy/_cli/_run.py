"""One run of the command, from its arguments to its exit status."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext

import pandas as pd

from .. import datasets, get, tl
from ._arguments import Request, UsageError, parse
from ._console import plain_messages, report_error, say
from ._folder import PLOT, TABLE, prepared, publishing
from ._h5ad import open_h5ad
from ._outputs import write_table, write_volcano

_FDR = 0.1
_TOP_GENES = 10


def exit_status(argv: Sequence[str] | None) -> int:
    """Run the command, and turn any error into one line."""
    try:
        with plain_messages():
            _run(parse(argv))
    except SystemExit as finished:  # --help and --version
        return int(finished.code or 0)
    except Exception as error:
        report_error(error)
        return 2 if isinstance(error, UsageError) else 1
    return 0


def _run(request: Request) -> None:
    source = nullcontext(datasets.simulate()) if request.file is None else open_h5ad(request.file)
    with source as adata, prepared(request.out, request.overwrite, request.file):
        tl.rank_genes_ulv(adata, **request.options)
        table = get.rank_genes_ulv_df(adata)
        with publishing(request.out, request.overwrite) as staging:
            write_table(table, staging / TABLE)
            write_volcano(adata, staging / PLOT)
    if request.file is None:
        _show_planted(table, adata.var["changed"])
    say(f"{(table['pvals_adj'] < _FDR).sum():,} of {table['pvals'].count():,} tests pass an FDR of {_FDR}.")
    say(f"Wrote {request.out / TABLE} and {request.out / PLOT}.")


def _show_planted(table: pd.DataFrame, changed: pd.Series) -> None:
    table = table.assign(planted=changed[table["names"]].to_numpy())
    top = table.head(_TOP_GENES)[["names", "pi", "logfoldchanges", "pvals", "pvals_adj", "planted"]]
    say(f"\nThe top genes:\n{top.to_string(index=False, float_format='{:.3g}'.format)}\n")
    found = table.loc[table["pvals_adj"] < _FDR].drop_duplicates("names")["planted"]
    say(f"Found {found.sum()} of {changed.sum()} planted genes. False discoveries: {(~found).sum()}.")
