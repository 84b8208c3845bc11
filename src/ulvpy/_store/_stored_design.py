"""The design as data: each sample's variables, and what each comparison tests."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._design import Hypothesis, is_numeric


@dataclass(frozen=True)
class StoredDesign:
    """All that later steps may know of the design. Labels and descriptions are only for showing."""

    # A row for each of the result's samples. A quantity is floats. Categories are text, with the reference first.
    variables: pd.DataFrame
    roles: dict[str, Literal["defining", "covariate"]]
    hypotheses: list[Hypothesis]  # one for each test
    why_no_joint_test: str  # in the splits whose groups have no model in common

    @property
    def defining(self) -> list[str]:
        """The variables that mark out a subject's samples: `groupby`, or those of the formula."""
        return [name for name, role in self.roles.items() if role == "defining"]

    def is_quantity(self, name: str) -> bool:
        return is_numeric(self.variables[name])

    def levels(self, name: str) -> list[str]:
        return list(self.variables[name].cat.categories)

    def stored(self) -> dict[str, Any]:
        variables = [
            {"name": name, "role": role, "levels": None if self.is_quantity(name) else self.levels(name)}
            for name, role in self.roles.items()
        ]
        columns = [self.variables[name] for name in self.roles]
        return {
            "variables": np.array([json.dumps(variable) for variable in variables], object),
            "values": np.array([column if is_numeric(column) else column.cat.codes for column in columns], float),
            "hypotheses": np.array([json.dumps(asdict(hypothesis)) for hypothesis in self.hypotheses], object),
            "why_no_joint_test": self.why_no_joint_test,
        }

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> StoredDesign:
        columns, roles = {}, {}
        for variable, values in zip(map(json.loads, stored["variables"]), np.asarray(stored["values"]), strict=True):
            name, levels = variable["name"], variable["levels"]
            roles[name] = variable["role"]
            columns[name] = (
                values if levels is None else pd.Categorical.from_codes(values.astype(int), pd.Index(levels, object))
            )
        hypotheses = [Hypothesis(**json.loads(one, object_hook=_with_tuples)) for one in stored["hypotheses"]]
        return cls(pd.DataFrame(columns), roles, hypotheses, str(stored["why_no_joint_test"]))


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
