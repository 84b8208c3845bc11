"""The output folder: checked before the run, and filled only with finished files."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from .._utils.files import drafts_in

# Fixed names, so that no label ever becomes part of a path.
TABLE = "results.csv"
PLOT = "volcano.png"
REPORT = "report.html"
SETTINGS = "results-settings.json"  # A plain settings.json could be a file of the user's.


@dataclass(frozen=True)
class Folder:
    """Where a run writes, and which files."""

    path: Path
    names: tuple[str, ...]
    overwrite: bool

    @property
    def targets(self) -> list[Path]:
        return [self.path / name for name in self.names]

    @contextmanager
    def prepared(self, source: Path | None) -> Iterator[None]:
        """Make sure that the folder can take the files. If the run fails, remove the folders made for it."""
        new = [path for path in (self.path, *self.path.parents) if not os.path.lexists(path)]
        try:
            with self._writing():
                self.path.mkdir(parents=True, exist_ok=True)
                with drafts_in(self.path):
                    pass
            for target in self.targets:
                if source is not None and target.exists() and target.samefile(source):
                    raise FileExistsError(f"{str(target)!r} is the input file. Choose another --out.")
            self._require_free()
            yield
        except BaseException:
            for path in new:
                with suppress(OSError):
                    path.rmdir()
            raise

    @contextmanager
    def publishing(self) -> Iterator[Path]:
        """Give a place to write the files, and move them into the folder once all are whole."""
        with self._writing(), drafts_in(self.path) as staging:
            yield staging
            self._require_free()  # Again, since another run may have finished meanwhile.
            for target in self.targets:
                (staging / target.name).replace(target)

    def _require_free(self) -> None:
        for name in reversed(self.names):
            target = self.path / name
            if target.is_dir():
                raise IsADirectoryError(f"{str(target)!r} is a folder. Choose another --out.")
            # Pipelines from before there were settings clear only the table and the plot for a new run.
            if os.path.lexists(target) and not self.overwrite and name != SETTINGS:
                raise FileExistsError(f"{str(target)!r} exists. Pass --overwrite, or choose another --out.")

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """Name the folder in the system's errors, and not a temporary file."""
        try:
            yield
        except OSError as error:
            if error.errno is None:
                raise
            why = "it is a file, not a folder" if os.path.isfile(self.path) else error.strerror
            raise OSError(f"Cannot write to {str(self.path)!r}: {why}.") from None
