"""How the samples of a result are grouped and ordered when they are shown."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._design import joined_labels
from ..._store import Result


class Grouping:
    """The variables that a test is about: the tested ones, and any that interact with them.

    The levels of the `categories` make the groups, and a `quantity` orders the samples of a group.
    """

    def __init__(self, result: Result) -> None:
        design, hypothesis, sample_key = result.design, result.design.hypotheses[0], result.settings.sample_key
        is_known = design.variables[result.samples["used"]].notna().all()  # An older format may have lost values.
        quantity = next((name for name in hypothesis.tested if design.is_quantity(name) and is_known[name]), None)
        categories = [name for name in (*hypothesis.tested, *hypothesis.interacting) if not design.is_quantity(name)]
        # With the variables that differ between subjects first, a subject's samples are neighbours.
        categories.sort(key=lambda name: design.variables[name].groupby(result.samples["subject"]).nunique().max() > 1)
        self.categories, self.quantity, self.title = categories, quantity, ", ".join(categories)
        self.axis_name = sample_key if quantity is None else f"{sample_key}, by {quantity}"  # of an axis of samples
        self.groups: dict[str, tuple[str, ...]] = {"": ()}  # the name and the levels of each, in drawing order
        if categories:
            levels = design.variables[categories].dropna().drop_duplicates().sort_values(categories)
            self.groups = dict(zip(joined_labels(levels), map(tuple, levels.to_numpy()), strict=True))

    def arranged(self, samples: pd.DataFrame, variables: pd.DataFrame) -> pd.DataFrame:
        """Sort samples, given row for row with their variables. The index says where each came from.

        `group` becomes the group that is shown, which is "" if there is only a quantity. What it was is kept as
        `label`. A sample of no one group, as the pooled rest, keeps its label and comes last.
        """
        samples = samples.reset_index(drop=True)
        samples = samples.assign(label=samples["group"], tick=samples["subject"], quantity=np.nan)
        known = {levels: place for place, levels in enumerate(self.groups.values())}
        places = np.array([known.get(tuple(levels), len(known)) for levels in variables[self.categories].to_numpy()])
        if "side" in samples:
            places[samples["side"] == "rest"] = len(known)
        samples["group"] = np.where(places < len(known), np.array([*self.groups, ""], object)[places], samples["label"])
        if self.quantity is not None:
            samples["quantity"] = variables[self.quantity].to_numpy()
            samples["tick"] = list(map("{} ({:.3g})".format, samples["subject"], samples["quantity"]))
        return samples.iloc[np.lexsort([samples["quantity"], places])]
