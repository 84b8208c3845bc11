"""The samples of one comparison, which may be pooled from those of the call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._comparison import REST
from ._labels import joined_labels


class ComparisonSamples(NamedTuple):
    """A row for each sample of a model."""

    table: pd.DataFrame  # its subject, the label of its group, and its side: "group", "reference", "rest" or ""
    variables: pd.DataFrame  # A value is missing where the sample was pooled over several.
    sample_of: pd.Series  # the row that each sample of the call went into, for those that take part

    @classmethod
    def of(
        cls,
        samples: pd.DataFrame,
        variables: pd.DataFrame,
        defining: Sequence[str],
        sample_of: pd.Series,
        n_cases: int | None,
        versus_rest: bool,
    ) -> ComparisonSamples:
        """Pool the call's samples, given as their subjects and groups, and their variables. Cases come first."""
        first = sample_of.index[np.unique(sample_of, return_index=True)[1]]
        pooled = pooled_variables(variables, sample_of)
        table = samples.loc[first, ["subject", "group"]].reset_index(drop=True).assign(side="")
        naming = pooled[list(defining)].dropna(axis=1)
        if 0 < naming.shape[1] < len(defining):  # A variable that was pooled over names no sample.
            table["group"] = joined_labels(naming)
        if n_cases is not None:
            table["side"] = np.where(table.index < n_cases, "group", "rest" if versus_rest else "reference")
            table.loc[table["side"] == "rest", "group"] = REST
        return cls(table.astype(object), pooled, sample_of)


def pooled_variables(variables: pd.DataFrame, sample_of: pd.Series) -> pd.DataFrame:
    """The variables of pooled samples, which are missing where their members differ."""
    members = variables.loc[sample_of.index].groupby(sample_of)
    return members.first().where(members.nunique(dropna=False) == 1).rename_axis(None)
