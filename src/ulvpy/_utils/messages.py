"""How the package speaks: its log, its one warning per call, and the wording shared by errors."""

from __future__ import annotations

import difflib
import inspect
import logging
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_SCANPY_INFO = 2  # the verbosity at which scanpy reports what it does

logger = logging.getLogger("ulvpy")


class ULVWarning(UserWarning):
    """A call finished, but left something out or made a choice that deserves a look.

    Examples
    --------
    >>> import warnings, ulvpy
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ulvpy.ULVWarning)
    """


def is_informing() -> bool:
    """Whether anyone listens to the log."""
    settings = getattr(sys.modules.get("scanpy"), "settings", None)  # Unless it is imported, nobody has asked for more.
    return logger.isEnabledFor(logging.INFO) or (settings is not None and settings.verbosity >= _SCANPY_INFO)


def inform(message: str) -> None:
    """Log a routine fact. It shows if Python's logging asks for it, or else if scanpy's verbosity does."""
    if logger.isEnabledFor(logging.INFO):
        logger.info("%s", message)
    elif is_informing():
        sys.modules["scanpy"].logging.info(message.replace("{time_passed}", "{ time_passed }"))


def warn(notes: Iterable[str]) -> None:
    """Emit the notes of one call as one warning that points at the caller's line."""
    distinct = list(dict.fromkeys(notes))
    if not distinct:
        return
    frame = inspect.currentframe()
    stack_level = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame = frame.f_back
        stack_level += 1
    text = distinct[0] if len(distinct) == 1 else "".join(f"\n- {note}" for note in distinct)
    warnings.warn(text, ULVWarning, stacklevel=stack_level)


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Quote a few items, and count the others."""
    return phrases([repr(str(item)) for item in items], limit)


def phrases(items: Iterable[str], limit: int = 8) -> str:
    """Join a few phrases, and count the others."""
    items = list(items)
    more = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + more


def counted(number: int, noun: str) -> str:
    """Write "1 cell" or "2,000 cells"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def in_split(split: str) -> str:
    """Write " in 'B cells'", or nothing for a call without splits."""
    return f" in {split!r}" if split else ""


def not_found(name: object, where: str, choices: Iterable[object]) -> str:
    """Say that a name does not exist, and offer the close matches or else the choices."""
    names = [str(choice) for choice in choices]
    by_folded = {choice.casefold(): choice for choice in names}
    close = [by_folded[match] for match in difflib.get_close_matches(str(name).casefold(), by_folded)]
    if close:
        return f"{name!r} is not {where}. Did you mean {listing(close)}?"
    return f"{name!r} is not {where}. " + (f"Choose from {listing(names, 20)}." if names else "There are none.")
