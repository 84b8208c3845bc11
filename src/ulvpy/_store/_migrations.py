"""Bring a result in an older stored format to the current one. The stored original is never changed."""

from __future__ import annotations

import re
from typing import Any


def migrated(stored: dict[str, Any], version: int) -> dict[str, Any]:
    """Apply each step from the result's format on."""
    for step in (_from_format_1,)[version - 1 :]:
        stored = step(stored)
    return stored


def _from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has no levels and no intervals of fold changes. Its default tested PI, and it read whole counts only."""
    params, tests = stored["params"], stored["table"]["tests"]
    pairs = zip(tests["group"], tests["reference"], strict=True)
    descriptions = [f"{group} vs {reference}" if reference else group for group, reference in pairs]
    variables = list(params["variables"])
    words = re.findall(r"`([^`]+)`|([^\s:(),`]+)", str(params.get("term", "")))
    in_term = [quoted or plain for quoted, plain in words] + str(params.get("term", "")).split(":")
    main_variable = next((name for name in in_term if name in variables), variables[0])
    return stored | {
        "params": dict(params) | {"reading_rules": 1, "groupby": main_variable},
        "table": dict(stored["table"]) | {"tests": tests.assign(comparison=descriptions, scale="metric")},
    }
