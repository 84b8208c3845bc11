"""Who was compared, and what was found."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._store import Result
from ..._utils.messages import counted


def summarise(result: Result, pval_cutoff: float) -> pd.DataFrame:
    """A row for each comparison."""
    table, tests = result.table, result.table.tests
    found, is_signed = table.column("pvals_adj") < pval_cutoff, (tests["df_num"] == 1).to_numpy()
    higher = np.sum(found & (table.column("scores") > 0), axis=1)
    read_as = f"{result.values}, at a common depth" if result.depth_matched else f"ranked as given: {result.values}"
    sizes = ["n_group", "n_reference", "n_paired", "n_subjects", "n_cells"]
    return tests[[*result.label_columns(), "comparison", *sizes]].assign(
        n_tested=table.has_status("tested").sum(axis=1),
        n_significant=found.sum(axis=1),
        n_higher=pd.array(np.where(is_signed, higher, None), "Int64"),
        n_lower=pd.array(np.where(is_signed, found.sum(axis=1) - higher, None), "Int64"),
        values=read_as,
        scale=tests["scale"],
    )


def summary_lines(result: Result, pval_cutoff: float) -> list[str]:
    """The same, as a sentence for each comparison."""
    cutoff = f"{'an adjusted p' if result.settings.corr_method == 'bonferroni' else 'an FDR'} of {pval_cutoff:g}"
    lines, rows = [], summarise(result, pval_cutoff).to_dict("records")
    for row, hypothesis in zip(rows, result.design.hypotheses, strict=True):
        if hypothesis.has_sides:
            who = f"{row['n_group']} against {counted(row['n_reference'], 'subject')}"
        else:
            who = f"{counted(row['n_group'], 'sample')} of {counted(row['n_subjects'], 'subject')}"
        pairing = f"{row['n_paired']} paired" if row["n_paired"] else "unpaired"
        if pd.isna(row["n_higher"]):
            findings = f"{row['n_significant']:,} differ"
        else:
            findings = f"{row['n_higher']:,} are higher and {row['n_lower']:,} lower"
        name = f"{row['split']}, {row['comparison']}" if "split" in row else row["comparison"]
        lines.append(
            f"{name}: {who}, {pairing}, with {counted(row['n_cells'], 'cell')}. "
            f"Of {counted(row['n_tested'], 'gene')} tested, {findings} at {cutoff}."
        )
    return lines
