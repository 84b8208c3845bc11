"""The functions that a formula may call, and what to write in place of R's others."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .._utils.messages import listing
from ._labels import find_level, text

_ADVICE = {
    "relevel": "Write the column alone, and pass its baseline, as in reference={'arm': 'placebo'}.",
    "ordered as.ordered": "Write C(stage, contr.poly) for R's coding of ordered levels, or factor(stage).",
    "as.numeric as.integer as.double": (
        "Write a column of numbers alone. Convert any other in obs: pandas.to_numeric reads numbers from text, "
        "and .cat.codes numbers the categories."
    ),
    "droplevels": "Write the column alone, since levels without a sample are always dropped.",
    "cut": "Write factor(np.digitize(age, [30, 50], right=True)), or make a column of obs with pandas.cut.",
    "interaction paste paste0": "Write a:b for all combinations of a and b, and compare them with contrast=.",
    "offset": "Leave it out, since depth is matched already. Your own depths go in size_factor_key.",
    "s te rcs lo": "Write ns(age, df=3) for a smooth curve.",
    "Error strata": "Leave it out, since pairing follows from sample_key.",
    "pmin pmax": "Write np.minimum(a, b) or np.maximum(a, b).",
    "sd": "Write age.std(), or scale(age) to standardise it.",
    "Boundary.knots": "Write lower_bound= and upper_bound=.",
    "intercept": "Leave it out, since the model has an intercept already.",
    "%in%": "Write stage.isin(['I', 'II']).",
    "%% %/%": "Write % for the remainder, and // for the whole quotient.",
    "$": "Write the name of the column alone.",
}
INSTEAD = {word: advice for words, advice in _ADVICE.items() for word in words.split()}


@cache
def functions() -> dict[str, Any]:
    """The functions of formulaic, with R's beside or in place of them."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    return {
        **TRANSFORMS,
        **{name: stateful_transform(_centred(TRANSFORMS[name])) for name in ("cc", "cr", "cs")},
        "C": _coded,
        "abs": np.abs,
        "c": lambda *values: list(values),
        "exp10": lambda x: np.float_power(10, x),
        "factor": as_factor,
        "ifelse": lambda test, yes, no: np.where(test, yes, no),
        "log": lambda x, base=np.e: np.log(x) / np.log(base),
        "log1p": np.log1p,
        "ns": stateful_transform(_natural_spline),
        "sqrt": np.sqrt,
    }


def as_factor(x: Any, levels: Sequence[object] | None = None) -> pd.Series:
    """Categories, in the order of `levels`. Every sample must get one, or it would pass for the baseline."""
    values = pd.Series(x).astype("category").cat.remove_unused_categories()
    if values.isna().any():
        raise ValueError("it gives some samples no level")
    if levels is None:
        return values
    present = {text(level): level for level in values.cat.categories}
    listed = [text(level) for level in levels]
    position = {name: listed.index(find_level(name, listed, f"among levels={listing(listed)}")) for name in present}
    return values.cat.reorder_categories([present[name] for name in sorted(present, key=position.__getitem__)])


def _coded(data: Any, contrasts: Any = None, *, levels: Sequence[object] | None = None, **options: Any) -> Any:
    from formulaic.transforms import C

    return C(as_factor(data, levels), contrasts, **options)


def _centred(spline: Callable[..., Any]) -> Callable[..., Any]:
    """Take the constant out of a spline's basis, so that `df` counts its columns beside the intercept, as in ns()."""

    def centred(x: Any, *arguments: Any, _state: dict[str, Any], **options: Any) -> Any:
        return spline(x, *arguments, _state=_state, **{"constraints": "center"} | options)

    return centred


def _natural_spline(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    *,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    _state: dict[str, Any],
) -> dict[int, np.ndarray]:
    """The cubic splines that are zero at the lower bound, and straight beyond both bounds.

    Without `knots`, df - 1 of them lie at evenly spaced quantiles. `_state` keeps them for the values of a contrast.
    """
    from scipy.interpolate import BSpline

    x = np.asarray(x, float)
    if not _state:
        bounds = [x.min() if lower_bound is None else lower_bound, x.max() if upper_bound is None else upper_bound]
        if df is not None and (knots is not None or df < 1):
            raise ValueError("it takes either a df of 1 or more, or knots")
        if knots is None:
            knots = np.quantile(x[(x >= bounds[0]) & (x <= bounds[1])], np.linspace(0, 1, (df or 1) + 1)[1:-1])
        _state.update(bounds=bounds, knots=np.sort(np.ravel(knots)))
    (low, high), inner = _state["bounds"], _state["knots"]
    if low >= high or np.any((inner <= low) | (inner >= high)):
        raise ValueError(f"its knots must lie between {low:g} and {high:g}. Lower df, or pass knots=[...]")
    basis = BSpline(np.r_[[low] * 4, inner, [high] * 4], np.eye(len(inner) + 4)[:, 1:], 3)
    uncurved = np.linalg.qr(basis([low, high], nu=2).T, mode="complete")[0][:, 2:]
    inside = np.clip(x, low, high)
    columns = (basis(inside) + (x - inside)[:, None] * basis(inside, nu=1)) @ uncurved
    return dict(enumerate(columns.T, 1))
