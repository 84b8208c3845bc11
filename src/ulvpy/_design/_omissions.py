"""What planning leaves out, and what it has to say. A cause that recurs in many comparisons is said once."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._utils.messages import in_split, phrases
from ._model import DesignError

NO_JOINT_TEST = "There is no joint test"


class Skipped(NamedTuple):
    """A comparison that cannot be made. Without a group, it is the whole split."""

    split: str
    group: str
    reason: str


@dataclass
class Omissions:
    """The record of one call."""

    reasons: np.ndarray  # why each sample is left out, or ""
    skipped: list[Skipped] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _events: dict[tuple[str, str], dict[str, str]] = field(default_factory=dict)  # what and why → where → the details

    def record(self, what: str, where: str, why: DesignError) -> None:
        """Keep the parts of a sentence such as "Skipped 'B cells': …"."""
        self._events.setdefault((what, why.cause), {})[where.strip()] = str(why)

    def skip(self, split: str, group: str, why: DesignError) -> None:
        self.skipped.append(Skipped(split, group, str(why)))
        where = f"{group!r}{in_split(split)}" if group else repr(split) if split else ""
        self.record("Skipped" if where else "", where, why)

    def sentences(self, only: str | None = None) -> list[str]:
        """One for each cause, of all events or of one kind. It names the subjects, unless they differ by place."""
        sentences = []
        for (what, cause), places in self._events.items():
            if only not in (None, what):
                continue
            detail, *others = set(places.values())
            opening = f"{what} {phrases(places)}".strip()
            sentences.append(f"{opening}: {cause if others else detail}.".removeprefix(": "))
        return sentences
