"""What the tools that follow a test share: their labels, and how their p-values are corrected."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._models import adjust
from .._store import Result


def corrected(pvals: np.ndarray, result: Result) -> np.ndarray:
    """Correct as the test did. Its weights were for its own power, so here they are all equal."""
    return adjust(np.asarray(pvals, float), result.settings.corr_method)


def finished(rows: pd.DataFrame, result: Result, position: int) -> pd.DataFrame:
    """Name the comparison of some rows, correct their p-values, and put the smallest first."""
    test = result.table.tests.iloc[position]
    rows = rows.copy()
    rows.insert(list(rows).index("pvals") + 1, "pvals_adj", corrected(rows["pvals"].to_numpy(), result))
    for place, name in enumerate(result.label_columns()):
        rows.insert(place, name, np.full(len(rows), test[name], object))
    return rows.iloc[np.lexsort((-rows["scores"].abs(), rows["pvals"]))]
