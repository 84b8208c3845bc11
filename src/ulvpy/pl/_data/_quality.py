"""What shows the quality of the samples: their sizes, their principal components and their checks."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._design import Labels, find_levels
from ..._pipeline import check_table
from ..._store import Result
from ._levels import SplitLevels
from ._samples import Grouping
from ._selection import Selection

_MOST_GENES = 2000
_PRIOR_COUNTS = 2  # of the smallest sample, added before the logarithm
_SMALLEST_TRANSCRIPTOME = 200  # Fewer features are a panel, of which every cell has nearly all.


def sample_sizes(result: Result, group: Labels, split: Labels) -> pd.DataFrame:
    """The rows of the sample table, left out or not, in drawing order. A sample has the same `place` in all splits."""
    samples = result.samples
    if group is not None or result.settings.split_by is None:
        positions = result.select(group, split)
        tests = result.table.tests.iloc[positions]
        samples = samples[samples["split"].isin(tests["split"])]
        if group is not None and result.design.hypotheses[positions[0]].kind == "groups":
            samples = samples[samples["group"].isin([*tests["group"], *tests["reference"]])]
    elif split is not None:
        samples = samples[samples["split"].isin(find_levels(split, list(samples["split"].unique()), "a split"))]
    variables = result.design.variables.loc[samples.index]
    identities = samples.groupby(["subject", "group"], sort=False).ngroup().to_numpy()
    rows = Grouping(result).arranged(samples, variables)
    rows["place"] = pd.factorize(identities[rows.index])[0]
    rows["common_depth"] = rows["split"].map(result.table.tests.groupby("split")["common_depth"].first())
    return rows.astype({"split": pd.CategoricalDtype(samples["split"].unique())})


def size_columns(result: Result) -> dict[str, str]:
    """The columns of the sample table that say something of this result, with their names."""
    if result.depth_matched:
        return {"n_cells": "Cells", "depth": f"Mean {result.settings.size_factor_key or 'counts'} per cell"}
    n_genes = len(result.genes)
    if n_genes < _SMALLEST_TRANSCRIPTOME or result.samples["detected"].min() > 0.9 * n_genes:
        return {"n_cells": "Cells"}
    return {"n_cells": "Cells", "detected": "Detected genes per cell"}


def principal_components(levels: SplitLevels) -> tuple[np.ndarray, np.ndarray] | None:
    """The two components × samples, and their shares of the variance."""
    genes = np.flatnonzero(np.isfinite(levels.values).all(axis=0) & (levels.precision > 0))
    if len(genes) < 2:
        return None
    cells, added = levels.samples["n_cells"].to_numpy(float), None
    if levels.half_count is not None:  # Otherwise the many zeros of the smallest sample would make the first component.
        added = 2 * levels.half_count * _PRIOR_COUNTS * np.median(cells) / cells.min()
    values = levels.centred(genes, added) * levels.precision[genes]
    values = values[:, np.argsort(-values.var(axis=0), kind="stable")[:_MOST_GENES]]
    vectors, lengths, _ = np.linalg.svd(values, full_matrices=False)
    components = (vectors[:, :2] * lengths[:2]).T
    # The signs are arbitrary. This choice makes them the same on every machine.
    components *= np.where(components[:, :1] > 0, -1, 1)
    return components, lengths[:2] ** 2 / np.sum(lengths**2)


def sample_checks(chosen: Selection) -> pd.DataFrame:
    """The checks of the samples in the chosen splits. A sample is judged in all its comparisons, chosen or not."""
    in_splits = chosen.result.table.tests["split"].isin(chosen.tests["split"])
    return check_table(chosen.adata, chosen.result, np.flatnonzero(in_splits))


def with_checks(levels: SplitLevels, checks: pd.DataFrame) -> pd.DataFrame:
    """The samples of a split, with `flagged` and `checked` from a table of checks."""
    samples = levels.samples
    if "split" in checks:
        checks = checks[checks["split"] == levels.split]
    is_rest = samples["side"] == "rest"
    is_other = ~checks["group"].isin(samples["label"][~is_rest])

    def marked(column: str) -> np.ndarray:
        marks = pd.MultiIndex.from_frame(checks.loc[checks[column], ["subject", "group"]])
        is_own = pd.MultiIndex.from_frame(samples[["subject", "label"]]).isin(marks)
        # The rest pools a subject's other samples, and is marked if one of them is.
        in_rest = samples["subject"].isin(checks["subject"][checks[column] & is_other])
        return np.where(is_rest, in_rest, is_own)

    return samples.assign(flagged=marked("flagged"), checked=marked("checked"))
