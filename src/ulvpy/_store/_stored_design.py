"""The design as data: each sample's variables, and what each comparison tests."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._design import Hypothesis, is_numeric


@dataclass(frozen=True)
class StoredDesign:
    """All that later steps may know of the design. Labels and descriptions are only for showing."""

    # A row for each of the result's samples. A quantity is floats. Categories are text, with the reference first.
    variables: pd.DataFrame
    defining: list[str]  # those that are no covariates, and so mark out a subject's samples
    hypotheses: list[Hypothesis]  # one for each test
    why_no_joint_test: str  # in the splits whose groups have no model in common

    def is_quantity(self, name: str) -> bool:
        return is_numeric(self.variables[name])

    def levels(self, name: str) -> list[str]:
        return list(self.variables[name].cat.categories)

    def stored(self) -> dict[str, Any]:
        levels = {name: None if self.is_quantity(name) else self.levels(name) for name in self.variables}
        columns = [column if is_numeric(column) else column.cat.codes for _, column in self.variables.items()]
        return {
            "variables": json.dumps(levels),
            "defining": np.array(self.defining, object),
            "values": np.array(columns, float),
            "hypotheses": np.array([json.dumps(asdict(hypothesis)) for hypothesis in self.hypotheses], object),
            "why_no_joint_test": self.why_no_joint_test,
        }

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> StoredDesign:
        variables = json.loads(str(stored["variables"]))
        columns = dict(zip(variables, np.asarray(stored["values"]), strict=True))
        for name, levels in variables.items():
            if levels is not None:
                columns[name] = pd.Categorical.from_codes(columns[name].astype(int), pd.Index(levels, object))
        hypotheses = [Hypothesis(**json.loads(one, object_hook=_with_tuples)) for one in stored["hypotheses"]]
        return cls(pd.DataFrame(columns), list(stored["defining"]), hypotheses, str(stored["why_no_joint_test"]))


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
