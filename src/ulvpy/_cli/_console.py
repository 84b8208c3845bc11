"""What the command prints: its log on stdout, and warnings and errors on stderr."""

from __future__ import annotations

import errno
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from .._utils.messages import ULVWarning, logger


class UsageError(ValueError):
    """The command line itself is wrong."""

    def __init__(self, problem: str) -> None:
        super().__init__(f"{problem}. See ulvpy --help.")


def say(text: str, stream: TextIO | None = None) -> None:
    """Print, even if the locale lacks a letter or the reader has gone."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows reports a closed pipe as the latter.
            raise
        # As after `| head`. The files still matter, and Python flushes once more when it exits.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def report_error(error: Exception) -> None:
    """Print an error as one line."""
    # str() of a KeyError is the repr of its message.
    text = str(error.args[0] if isinstance(error, KeyError) and error.args else error)
    if not text or not isinstance(error, ValueError | KeyError | TypeError | OSError | RuntimeError):
        text = f"{type(error).__name__}: {text}".removesuffix(": ")
    say(f"ulvpy: error: {' '.join(text.splitlines())}", sys.stderr)


@contextmanager
def plain_messages() -> Iterator[None]:
    """Print the log and the warnings without Python's file names and source lines."""
    handler, level = _Printer(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(action="always", category=ULVWarning):
            warnings.showwarning = _show_warning
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    for note in str(message).removeprefix("\n- ").split("\n- "):
        say(f"ulvpy: warning: {note}", sys.stderr)
