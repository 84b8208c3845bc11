"""Check the arguments of a test, before any data are read."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._compare import METRICS
from ..._counts import DECLARABLE
from ..._design import Contrast
from ..._models import CORRECTIONS, METHODS, methods_with
from ..._store import Settings
from ..._utils import limits
from ..._utils.checks import check_whole, is_number
from ..._utils.messages import listing


def check_settings(settings: Settings) -> None:
    """Refuse a value out of range, or options that do not go together."""
    _check_values(settings)
    _check_combinations(settings)
    _check_roles(settings)
    if settings.groupby is None:
        _check_formula(settings)


def _check_values(settings: Settings) -> None:
    for name, choices in (("method", METHODS), ("metric", METRICS), ("corr_method", CORRECTIONS)):
        if getattr(settings, name) not in list(choices):
            raise ValueError(f"{name}={getattr(settings, name)!r} is unknown. Choose from {listing(choices)}.")
    if settings.values is not None and not (isinstance(settings.values, str) and settings.values in DECLARABLE):
        raise ValueError(
            f"values={settings.values!r} is unknown. Choose from {listing(DECLARABLE)}. Leave it out for "
            "log-normalised counts, and set match_depth=False for values that are no counts."
        )
    switches = ["weighted", "use_raw"] if settings.match_depth is None else ["weighted", "use_raw", "match_depth"]
    for name in switches:
        if not isinstance(getattr(settings, name), bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {getattr(settings, name)!r}.")
    check_whole("min_cells", settings.min_cells, 0)
    if settings.random_state is not None:
        check_whole("random_state", settings.random_state, 0)
    if not is_number(settings.min_pct) or not 0 <= settings.min_pct <= 1:
        raise ValueError(f"min_pct is a share from 0 to 1, such as 0.1 for 10%, not {settings.min_pct!r}.")
    threshold = settings.lfc_threshold
    if not is_number(threshold) or not 0 <= threshold <= 30:
        raise ValueError(f"lfc_threshold is the size of a log2 fold change, from 0 to 30, not {threshold!r}.")
    if settings.n_permutations is not None:
        check_whole("n_permutations", settings.n_permutations, 1)
        limits.enforce(settings.n_permutations, limits.PERMUTATIONS, "permutations", "Lower n_permutations.")


def _check_combinations(settings: Settings) -> None:
    for option, asked in (("weighted", settings.weighted), ("covariates", bool(settings.covariates))):
        if asked and not getattr(METHODS[settings.method], option):
            raise ValueError(f"method={settings.method!r} takes no `{option}`. These do: {methods_with(option)}.")
    if settings.n_permutations is not None and settings.method != "permutation":
        raise ValueError(f"n_permutations is for method='permutation', not for {settings.method!r}.")
    for option in ("values", "size_factor_key"):
        if getattr(settings, option) is not None and settings.match_depth is not None and not settings.match_depth:
            raise ValueError(f"`{option}` is for matching depth. Drop it, or drop match_depth=False.")
    if settings.layer is not None and settings.use_raw:
        raise ValueError("Choose either layer or use_raw=True, not both.")
    if settings.lfc_threshold and (settings.method, settings.metric) != ("moderated", "pi"):
        raise ValueError("lfc_threshold needs a test of fold changes, so method='moderated' and metric='pi'.")


def _check_roles(settings: Settings) -> None:
    if settings.groupby is None and settings.formula is None:
        raise TypeError("Name the column of obs with the conditions in groupby, or give rank_genes_formula a formula.")
    if settings.sample_key is None:
        raise TypeError("Name the column of obs with the subjects in sample_key.")
    columns = (settings.sample_key, settings.groupby, settings.split_by, settings.balance_by, *settings.covariates)
    roles = [name for name in columns if name is not None]
    for name in roles:
        if not isinstance(name, str):
            raise TypeError(f"Columns of obs are given by name, not as {type(name).__name__}.")
        if not name:
            raise ValueError("The name of a column of obs is empty. To leave an option out, pass None.")
    for name in roles:
        if roles.count(name) > 1:
            raise ValueError(
                f"{name!r} is given twice among groupby, sample_key, split_by, balance_by and covariates, so it would "
                "be confounded with itself. Pairing needs no covariate: it follows from sample_key."
            )


def _check_formula(settings: Settings) -> None:
    if (settings.term is None) == (settings.contrast is None):
        raise TypeError("Give either term= or contrast=, such as term='age' or contrast=cond(day=7) - cond(day=0).")
    if not isinstance(settings.formula, str) or not isinstance(settings.term, str | None):
        raise TypeError("formula and term must be text, such as '~ age + sex' and 'age'.")
    if not isinstance(settings.contrast, Contrast | None):
        raise TypeError(f"contrast must be made with ulvpy.tl.cond, not given as {type(settings.contrast).__name__}.")
    if not isinstance(settings.reference_levels, Mapping | None):
        raise TypeError("For a formula, reference is a dict of a level for each variable, such as {'arm': 'placebo'}.")
