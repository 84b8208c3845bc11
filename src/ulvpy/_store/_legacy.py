"""Bring results of releases 0.1.0 and 0.2.0, which wrote formats 1 and 2, into today's format.

Those formats kept the design only in labels and descriptions. This is the one place that reads meaning out of them.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from natsort import realsorted

from .._design import REST, Hypothesis, as_labels, is_numeric, text, with_first
from ._entries import require_entries
from ._frames import in_memory, restored
from ._settings import Settings
from ._stored_design import StoredDesign

_TABLE = ("tests", "columns", "values", "status", "statuses")
# What each group holds in every result that has the group. These formats do not list their own entries.
_WITHIN = {
    "params": ("sample_key", "values", "depth_matched", "variables"),
    "table": _TABLE,
    "omnibus": _TABLE,
    "levels": (
        *("index", "samples", "variables", "x", "column_names", "column_scales", "genes", "weights", "metric", "fold"),
        *("mean_pi", "cell_variance", "counting_variance", "slope", "lowest", "count_size", "overdispersion"),
    ),
}


def upgraded(given: Mapping[str, Any], version: int, obs: object, key: str) -> dict[str, Any]:
    """The entries of an old result, as they would be stored today. `obs` settles what its labels leave open."""
    expected = [f"{group}/{name}" for group, names in _WITHIN.items() if group in given for name in names]
    require_entries(given, expected, key)
    # A fingerprint can only have come from a merge with a newer result.
    stored = {name: value for name, value in given.items() if name != "fingerprint"}
    stored |= {name: in_memory(stored[name]) for name in ("params", "table", "samples", "notes")}
    stored["samples"], stored["table"]["tests"] = restored(stored["samples"]), restored(stored["table"]["tests"])
    if version == 1:
        _from_format_1(stored)
    _from_format_2(stored, obs if isinstance(obs, pd.DataFrame) else pd.DataFrame())
    return stored


def _from_format_1(stored: dict[str, Any]) -> None:
    """Format 1 has no levels and no intervals of fold changes. Its default tested PI, and it read whole counts only."""
    params, tests = stored["params"], stored["table"]["tests"]
    variables, term = list(params["variables"]), str(params.get("term", ""))
    params |= {"reading_rules": 1, "groupby": (_named_in(term, variables) or variables)[0]}
    used, rows = stored["samples"].query("used"), []
    for split, group, reference in zip(tests["split"], tests["group"], tests["reference"], strict=True):
        members = used[used["split"] == split]
        if reference in set(members["group"]):
            members = members[members["group"].isin([group, reference])]
        description = f"{group} vs {reference}" if reference else group
        rows.append((description, members["subject"].nunique(), members["n_cells"].sum(), "metric"))
    stored["table"]["tests"] = tests.join(pd.DataFrame(rows, columns=["comparison", "n_subjects", "n_cells", "scale"]))


def _from_format_2(stored: dict[str, Any], obs: pd.DataFrame) -> None:
    """Format 2 has no design, no fits and no fingerprint. The values of its covariates are lost."""
    params, tests, samples = stored["params"], stored["table"]["tests"], stored["samples"]
    if "formula" not in params:  # If a level had that name, it was the reference.
        params["versus_rest"] = params["reference"] == REST and REST not in set(samples["group"])
    settings = Settings.from_stored(params)
    variables = _variables(stored, settings, obs)
    hypotheses = [_hypothesis(test, str(params["groupby"]), settings, variables) for test in tests.to_dict("records")]
    no_joint_test = " ".join(note for note in stored["notes"] if note.startswith("There is no joint test"))
    stored["design"] = StoredDesign(variables, list(variables), hypotheses, no_joint_test).stored()

    smallest = tests["n_subjects"] // 2 if settings.formula else np.minimum(tests["n_group"], tests["n_reference"])
    stored["table"]["tests"] = tests.assign(n_smallest=smallest)
    if "levels" in stored:
        _link_levels(stored, settings, variables)

    checks = in_memory(stored.get("check_samples"))
    if checks is not None and "checked" not in checks:
        stored["check_samples"] = checks.assign(checked=checks["resemblance"].notna())


def _variables(stored: Mapping[str, Any], settings: Settings, obs: pd.DataFrame) -> pd.DataFrame:
    """Recover each sample's variables from its label, which joins their values by commas."""
    samples, names = stored["samples"], list(stored["params"]["variables"])
    in_obs = [name for name in names if list(obs).count(name) == 1 and not is_numeric(obs[name])]
    categories = {name: list(as_labels(obs[name]).categories) for name in in_obs}
    in_levels = np.asarray(in_memory(stored["levels"]["variables"])).T if "levels" in stored else [()] * len(names)
    known = [{*categories.get(name, ()), *values} for name, values in zip(names, in_levels, strict=True)]
    values = {label: _values_in(label, known) for label in samples["group"].unique()}
    table = pd.DataFrame([values[label] for label in samples["group"]], columns=names, dtype=object)
    references = settings.reference_levels or {names[0]: settings.reference}
    columns: dict[str, Any] = {}
    for name in names:
        labels = table[name].where(samples["used"] | (table[name] != "nan"))
        is_number = pd.to_numeric(labels, errors="coerce").notna()
        declaration = rf"\b(C|factor|character)\s*\(\s*`?{re.escape(name)}`?\s*[,)]"
        is_category = settings.formula is None or name in categories or re.search(declaration, settings.formula)
        if not is_category and (is_number | labels.isna())[samples["used"]].all():
            columns[name] = labels.where(is_number).astype(float)
        else:
            order = pd.Index(dict.fromkeys([*categories.get(name, ()), *realsorted(labels.dropna())]), object)
            columns[name] = with_first(pd.Categorical(labels, order).remove_unused_categories(), references.get(name))
    return pd.DataFrame(columns)


def _values_in(label: str, known: Sequence[set[str]]) -> Sequence[str | None]:
    """Cut a label into a value for each variable. If values hold commas, only one way may fit those that are known."""
    parts = label.split(", ") if len(known) > 1 else [label]
    if len(parts) == len(known):
        return parts
    numbers = {part for part in parts if re.fullmatch(r"[-+.\de]+", part)}
    candidates = [[value for value in values | numbers if value in label] for values in known]
    readings = {values for values in product(*candidates) if ", ".join(values) == label}
    return readings.pop() if len(readings) == 1 else [None] * len(known)


def _named_in(code: str, names: Sequence[str]) -> list[str]:
    """The names that some part of a formula holds as whole words, in its order."""
    words = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return list(dict.fromkeys(re.findall(rf"(?<!\w)(?:{words})(?!\w)", code)))


def _hypothesis(test: Mapping[str, Any], main_variable: str, settings: Settings, variables: pd.DataFrame) -> Hypothesis:
    if settings.formula is None:
        return Hypothesis("rest" if settings.versus_rest else "groups", (main_variable,))
    if settings.contrast is not None:
        return Hypothesis("contrast", tuple(settings.contrast.variables))
    names, term, words = list(variables), str(settings.term), test["comparison"]
    tested = tuple(dict.fromkeys([main_variable, *_named_in(term, names)]))
    held = tuple(name for name in names if f"at {name} =" in words or f"averaged over {name}" in words)
    has_quantity = any(is_numeric(variables[name]) for name in tested)
    # Format 1 has no description but the term.
    is_slope = bool(has_quantity and test["df_num"] == 1 and ("per unit of" in words or words == term))
    summands = [summand.strip(" `") for summand in settings.formula.strip(" ~").split("+")]
    readers = [summand for summand in summands if main_variable in _named_in(summand, names)]
    return Hypothesis("term", tested, held, is_slope, is_slope and readers == [term.strip("`")] == [main_variable])


def _link_levels(stored: dict[str, Any], settings: Settings, variables: pd.DataFrame) -> None:
    """Say which of the result's samples went into each row of the stored models, which have only their labels."""
    levels, tests, used = stored.pop("levels"), stored["table"]["tests"], stored["samples"].query("used")
    index, all_rows, all_values = (in_memory(levels[name]) for name in ("index", "samples", "variables"))
    links, scales, is_matched = [], [], bool(stored["params"]["depth_matched"])
    for name, n_rows, end in zip(index["name"], index["n_samples"], index["n_samples"].cumsum(), strict=True):
        rows, is_joint = restored(all_rows.iloc[end - n_rows : end]), name.startswith("joint ")
        own = used[used["split"] == (name.removeprefix("joint ") if is_joint else tests["split"][int(name)])]
        if settings.formula is None:
            link = _link_by_groups(rows, own, bool(settings.versus_rest) and not is_joint)
        else:
            link = _link_by_variables(rows, np.asarray(all_values[end - n_rows : end], object), own, variables)
            if rows["group_number"].any():
                tests.loc[int(name), "n_smallest"] = rows.groupby("group_number")["subject"].nunique().min()
        if not np.array_equal(own["n_cells"].groupby(link).sum(), rows["n_cells"]):
            return  # A label with two readings was pooled. Levels that belong to nobody are left out.
        links.append(link)
        scales.append(settings.scale(is_matched, not is_joint and tests["scale"][int(name)] == "shift"))
    stored["levels"] = {
        **levels,
        "index": index.assign(n_members=[len(link) for link in links], scale=scales),
        "members": np.concatenate([link.index for link in links]),
        "sample_of": np.concatenate(links),
    }


def _link_by_groups(rows: pd.DataFrame, own: pd.DataFrame, versus_rest: bool) -> pd.Series:
    rows, own = rows[["subject", "group"]], own[["subject", "group"]]
    if versus_rest:  # The tested group comes first.
        own = own.assign(group=own["group"].where(own["group"] == rows["group"][0], REST))
    return _positions(own, rows)


def _link_by_variables(rows: pd.DataFrame, values: np.ndarray, own: pd.DataFrame, variables: pd.DataFrame) -> pd.Series:
    if len(own) == len(rows):  # None was pooled, and the order is the same.
        return pd.Series(np.arange(len(rows)), own.index)
    kept = (values != "").all(axis=0)  # A variable that was pooled over has no value.
    keys = pd.concat([own["subject"], variables.loc[own.index, kept].astype(object).map(text)], axis=1)
    return _positions(keys, pd.concat([rows["subject"], pd.DataFrame(values[:, kept])], axis=1))


def _positions(keys: pd.DataFrame, among: pd.DataFrame) -> pd.Series:
    """Where each row of a table is in another, for those that are."""
    positions = pd.Series(pd.MultiIndex.from_frame(among).get_indexer(pd.MultiIndex.from_frame(keys)), keys.index)
    return positions[positions >= 0]
