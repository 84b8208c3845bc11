"""Notes on labels and numbers that may not mean what they seem to. Nothing is ever changed by guess."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from .._utils.messages import listing

MISSING_WORDS = frozenset({"nan", "<na>", "n/a", "na"})
UNKNOWN_WORDS = MISSING_WORDS | {"unknown", "missing", "null", "notavailable", "notreported"}
NO_SUBJECT_WORDS = UNKNOWN_WORDS | {"none", "pooled", "pool", "mixed", "doublet", "multiplet", "unassigned", "negative"}
_CONTROL_WORDS = frozenset(
    {"control", "controls", "ctrl", "ctl", "healthy", "hc", "normal", "untreated", "unstim", "unstimulated", "wt"}
    | {"wildtype", "vehicle", "veh", "dmso", "mock", "placebo", "sham", "baseline", "pre", "before", "reference"}
    | {"ntc", "nt", "nontargeting", "nontarget", "scrambled", "scramble", "scr", "safeharbor", "emptyvector", "cntrl"}
    | {"pbs", "saline", "isotype", "naive", "uninfected", "noninfected", "unexposed", "unperturbed", "unaffected"}
    | {"nontreated", "notreatment", "nonstimulated", "unvaccinated", "uninjured", "parental"}
)
_MISSING_CODES = (-(2**63), -(2**31), 2**31 - 1, -9999, -999)  # R's integer NA is -2³¹.
_NUMBER = re.compile(r"\s*[-+]?\d+([.,]\d+)?\s*")
_MOST_CODES = 12


def odd_labels(levels: Iterable[str], column: str, missing_words: frozenset[str]) -> list[str]:
    """Name labels that were probably meant to be one, or to be missing."""
    spellings = defaultdict(list)
    for level in levels:
        spellings["".join(level.split()).casefold()].append(level)
    notes = [
        f"In {column!r}, the labels {listing(twins)} differ only in case or spaces, and were kept apart. "
        "Rename them if they mean the same."
        for twins in spellings.values()
        if len(twins) > 1
    ]
    words = [twins[0] for folded, twins in spellings.items() if folded in missing_words]
    if words:
        notes.append(
            f"In {column!r}, {listing(words)} was taken as a label like any other. "
            "If it means that the value is missing or mixed, set it to NaN or filter those cells."
        )
    return notes


def missing_codes(values: np.ndarray, column: str) -> list[str]:
    """Name numbers that other programs write for a missing value."""
    return [
        f"{column!r} holds {code}, which was taken as a number. If it is a code for a missing value, set it to NaN."
        for code in _MISSING_CODES
        if np.any(values == code)
    ]


def numbers_as_text(levels: Sequence[str], column: str) -> list[str]:
    """Name a covariate whose labels look like measurements. Batches 1, 2, 3 do not."""
    numbers = [level for level in levels if _NUMBER.fullmatch(level)]
    counting = all(level.isdigit() and int(level) <= len(levels) for level in levels)
    if len(levels) <= 2 or 2 * len(numbers) <= len(levels) or counting:
        return []
    return [
        f"{column!r} holds numbers as text or categories ({listing(levels, 5)}), so each value was taken as a "
        "category. If it is a quantity, convert it with pandas.to_numeric, after replacing any decimal commas."
    ]


def codes_as_numbers(values: np.ndarray, column: str) -> list[str]:
    """Name a numeric covariate that counts up from 0 or 1, as the codes of batches do."""
    distinct = np.unique(values[np.isfinite(values)])
    if not 3 <= len(distinct) <= min(_MOST_CODES, len(values) - 1):
        return []
    if distinct[0] not in (0, 1) or np.any(np.diff(distinct) != 1):
        return []
    return [
        f"{column!r} holds only the whole numbers {distinct[0]:g} to {distinct[-1]:g}, and was fitted as a slope. "
        "If they are labels, such as batches, convert the column to a category. If they are a quantity, "
        "subtracting their mean silences this note."
    ]


def control_is_not_reference(levels: Sequence[str], column: str, example: str) -> list[str]:
    """Warn if the default reference, which is the first level, passes over one that is named like a control.

    `example` is how to pass the reference, with {} in place of the level.
    """
    control = max(levels, key=_likeness_to_a_control, default=None)  # The first wins a tie.
    if control is None or control == levels[0]:
        return []
    return [
        f"The reference is {levels[0]!r}, the first level of {column!r}, although {control!r} looks like the "
        f"control. Pass {example.replace('{}', repr(control))} to compare with that, or name {levels[0]!r} to "
        "keep this direction."
    ]


def _likeness_to_a_control(level: str) -> float:
    """The share of a label's words that name a control, so that "PBS" is more like one than "LPS in PBS"."""
    plain = unicodedata.normalize("NFKD", level).encode("ascii", "ignore").decode()
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())

    def names_a_control(word: str) -> bool:  # Guides and interfering RNAs are called sgNTC, siCtrl or shScr.
        return word in _CONTROL_WORDS or re.sub("^s[gih]", "", word) in _CONTROL_WORDS

    if names_a_control("".join(words)):
        return 1
    pairs = [first + second for first, second in pairwise(words)]
    return sum(map(names_a_control, words + pairs)) / max(len(words), 1)
