"""The output folder: checked before the run, and filled only with finished files."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Fixed names, so that no label ever becomes part of a path.
TABLE = "results.csv"
PLOT = "volcano.png"


@contextmanager
def prepared(folder: Path, overwrite: bool, source: Path | None) -> Iterator[None]:
    """Make sure that the folder can take the files. If the run fails, remove the folders made for it."""
    new = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        with _writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        for target in (folder / TABLE, folder / PLOT):
            if source is not None and target.exists() and target.samefile(source):
                raise FileExistsError(f"{str(target)!r} is the input file. Choose another --out.")
        _require_free(folder, overwrite)
        yield
    except BaseException:
        for path in new:
            with suppress(OSError):
                path.rmdir()
        raise


@contextmanager
def publishing(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Give a place to write both files, and move them into the folder once both are whole."""
    with _writing_to(folder), tempfile.TemporaryDirectory(prefix=".ulvpy-", dir=folder) as staging:
        yield Path(staging)
        _require_free(folder, overwrite)  # Again, since another run may have finished meanwhile.
        for name in (PLOT, TABLE):
            Path(staging, name).replace(folder / name)


def _require_free(folder: Path, overwrite: bool) -> None:
    for target in (folder / TABLE, folder / PLOT):
        if target.is_dir():
            raise IsADirectoryError(f"{str(target)!r} is a folder. Choose another --out.")
        if os.path.lexists(target) and not overwrite:
            raise FileExistsError(f"{str(target)!r} exists. Pass --overwrite, or choose another --out.")


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    """Name the folder in the system's errors, and not a temporary file."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        why = "it is a file, not a folder" if os.path.isfile(folder) else error.strerror
        raise OSError(f"Cannot write to {str(folder)!r}: {why}.") from None
