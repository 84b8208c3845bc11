"""How the package speaks: its log, its one warning per call, and the wording shared by errors."""

from __future__ import annotations

import difflib
import inspect
import logging
import warnings
from collections.abc import Iterable
from pathlib import Path

log = logging.getLogger("ulvpy")

_PACKAGE = Path(__file__).parent


class ULVWarning(UserWarning):
    """A call finished, but left something out or made a choice that deserves a look.

    Examples
    --------
    >>> import warnings, ulvpy
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ulvpy.ULVWarning)
    """


def warn(notes: Iterable[str]) -> None:
    """Emit the notes of one call as one warning that points at the caller's line."""
    distinct = list(dict.fromkeys(notes))
    if not distinct:
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    text = distinct[0] if len(distinct) == 1 else "".join(f"\n- {note}" for note in distinct)
    warnings.warn(text, ULVWarning, stacklevel=level)


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Quote a few items, and count the others."""
    names = [repr(str(item)) for item in items]
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def not_found(name: object, where: str, choices: Iterable[object]) -> str:
    """Say that a name does not exist, and offer the close matches or else the choices."""
    names = [str(choice) for choice in choices]
    by_folded = {choice.casefold(): choice for choice in names}
    close = [by_folded[match] for match in difflib.get_close_matches(str(name).casefold(), by_folded)]
    if close:
        return f"{name!r} is not {where}. Did you mean {listing(close)}?"
    return f"{name!r} is not {where}. " + (f"Choose from {listing(names, 20)}." if names else "There are none.")
