"""Outputs are written beside their target and then moved into place, so that a failure keeps the earlier file."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX = ".ulvpy-"


@contextmanager
def drafts_in(folder: Path) -> Iterator[Path]:
    """Give a new hidden folder within `folder`, and remove it afterwards.

    tempfile would not do on Windows: what it makes stays private to its owner after a move, and it keeps trying new
    names in a folder that is denied.
    """
    drafts = folder / f"{_PREFIX}{secrets.token_hex(4)}"
    drafts.mkdir()
    try:
        yield drafts
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Give a path to write, which takes the place of `target` if the block ends without an error.

    The draft has the target's own name, from which writers take a format or a title. As with a plain write, a link
    is followed, an earlier file keeps its permissions, and a read-only one is refused.
    """
    file = Path(os.path.realpath(target))
    replaceable = file.is_file() and os.access(file, os.W_OK) and os.access(file.parent, os.W_OK)
    if target.exists() and not replaceable:
        yield target  # The system decides: a pipe takes the output, and a read-only file refuses it.
        return
    try:
        with drafts_in(file.parent) as drafts:
            draft = drafts / target.name
            yield draft
            with suppress(OSError):  # There may be no earlier file, and some file systems have no permissions.
                shutil.copymode(file, draft)
            draft.replace(file)
            for companion in list(drafts.iterdir()):  # A PGF picture keeps its bitmaps in other files.
                shutil.move(companion, target.with_name(companion.name))
    except OSError as error:
        if error.errno is None or _PREFIX not in str(error.filename or _PREFIX):
            raise  # It is about another file, such as a font.
        raise OSError(error.errno, error.strerror, str(target)) from None
