"""Everything that a call found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._compare import Status
from .._design import ComparisonSamples, find_level
from .._utils.messages import listing
from ._frames import restored, storable
from ._levels import ComparisonLevels, LevelStore
from ._settings import Settings
from ._stored_design import StoredDesign


@dataclass(frozen=True)
class Table:
    """A number for each test, column and gene."""

    tests: pd.DataFrame
    columns: list[str]
    values: np.ndarray  # tests × columns × genes
    status: np.ndarray  # tests × genes, as positions in `statuses`
    statuses: tuple[str, ...] = tuple(status.name for status in Status)

    def column(self, name: str) -> np.ndarray:
        """One column, as tests × genes."""
        return self.values[:, self.columns.index(name)]

    def has_status(self, name: str) -> np.ndarray:
        """Where genes have a status, as tests × genes."""
        return self.status == self.statuses.index(name)

    def stored(self) -> dict[str, Any]:
        # Labels are values, never keys: a key cannot hold a "/".
        return {
            "tests": storable(self.tests),
            "columns": np.array(self.columns, object),
            "values": self.values,
            "status": self.status,
            "statuses": np.array(self.statuses, object),
        }

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Table:
        # Another release may have other statuses. Today's come first, so that tables can be put together.
        statuses = tuple(dict.fromkeys([*cls.statuses, *stored["statuses"]]))
        status = np.asarray(stored["status"])
        status = np.array([statuses.index(name) for name in stored["statuses"]], status.dtype)[status]
        return cls(restored(stored["tests"]), list(stored["columns"]), np.asarray(stored["values"]), status, statuses)


class Fingerprint(NamedTuple):
    """What shows a change of the data. None of it depends on the order of the cells, or on how the matrix is stored."""

    gene_digests: np.ndarray  # whole numbers, which are zero for a gene that no cell has
    gene_totals: np.ndarray  # weighted sums of counts, which rounding can move; zero for values that are no counts
    samples: str  # This and the following are digests of what was read for each cell, or "" if it was not read.
    balance_by: str = ""
    size_factor_key: str = ""
    counts: str = ""


@dataclass(frozen=True, kw_only=True)
class Result:
    """A result, whatever the format that it was stored in."""

    settings: Settings
    genes: pd.Index
    table: Table
    omnibus: Table | None  # the joint tests that were made with the others
    levels: LevelStore | None  # None if they were too many to store, or the result is older than that
    samples: pd.DataFrame
    design: StoredDesign
    skipped: pd.DataFrame
    cells_left_out: pd.DataFrame
    values: str  # what the matrix was found to hold
    depth_matched: bool
    notes: list[str]
    version: str  # of the release that made it
    fingerprint: Fingerprint | None  # None for results of releases before 0.3.0
    extras: dict[str, pd.DataFrame] = field(default_factory=dict)  # the tables of later tools, by name

    @property
    def main_variable(self) -> str:
        """The column of obs that is tested, or the first if several are."""
        return self.design.hypotheses[0].tested[0]

    def samples_of(self, found: ComparisonLevels, position: int | None) -> ComparisonSamples:
        """The samples of the levels of a test, or with None those of a joint test."""
        samples = ComparisonSamples.of(self.samples, self.design.variables, self.design.defining, found.sample_of)
        if position is None or not self.design.hypotheses[position].has_sides:
            return samples
        return samples.with_sides(self.table.tests["n_group"][position], self.design.hypotheses[position].versus_rest)

    def select(self, group: object = None, split: object = None) -> np.ndarray:
        """The positions of the tests for one or several groups and splits. None is all of them."""
        tests = self.table.tests
        if split is not None and self.settings.split_by is None:
            raise ValueError(f"split={split!r} was given, but this result was made without split_by.")
        chosen = np.ones(len(tests), bool)
        for column, wanted in (("split", split), ("group", group)):
            if wanted is not None:
                levels = list(tests[column][chosen].unique())
                names = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]  # type: ignore[call-overload]
                if not names:
                    raise ValueError(f"{column} is empty. Choose from {listing(levels, 20)}, or pass None for all.")
                chosen &= tests[column].isin([self._tested_level(name, column, levels) for name in names]).to_numpy()
        return np.flatnonzero(chosen)

    def select_one(self, group: object, split: object) -> int:
        """The position of the one test that a group and split name."""
        found = self.select(group, split)
        if len(found) != 1:
            tests = self.table.tests.iloc[found]
            open_choices = [column for column in ("group", "split") if tests[column].nunique() > 1]
            choices = " and ".join(f"{column}= from {listing(tests[column].unique())}" for column in open_choices)
            raise ValueError(f"This takes one comparison, and there are {len(found)}. Choose {choices}.")
        return int(found[0])

    def lone_tests(self) -> dict[str, int]:
        """The splits that make only one distinction, as between two groups, each with the position of its test."""
        used = self.samples[self.samples["used"]]
        n_groups = used.groupby("split")["group"].nunique()
        splits = self.table.tests.groupby("split", sort=False).indices
        return {str(name): int(at[0]) for name, at in splits.items() if len(at) == 1 or n_groups[name] == 2}

    def labels(self) -> list[str]:
        """A name for each test: its group, after its split and a bar if there is one."""
        pairs = zip(self.table.tests["split"], self.table.tests["group"], strict=True)
        return distinct([f"{split}|{group}" if split else group for split, group in pairs])

    def label_columns(self) -> list[str]:
        """The columns of `tests` that name a comparison in a table for the user."""
        return ["split", "group", "reference"] if self.settings.split_by else ["group", "reference"]

    def _tested_level(self, name: object, column: str, levels: list[str]) -> str:
        reasons = self.skipped["reason"][self.skipped[column] == str(name)]
        if str(name) not in levels and len(reasons):
            raise ValueError(f"{name!r} was skipped: {reasons.iloc[0]}.")
        return find_level(name, levels, f"a tested {column}")


def distinct(names: list[str]) -> list[str]:
    """Number the names if any is used twice."""
    return names if len(set(names)) == len(names) else [f"{name}#{i}" for i, name in enumerate(names)]
