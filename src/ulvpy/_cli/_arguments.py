"""Turn the command line into one call of a test."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from .. import tl
from ._console import UsageError
from ._flags import DEMO_FOLDER, RESULTS_FOLDER, flag_of, parser
from ._folder import PLOT, REPORT, SETTINGS, TABLE, Folder

_ONLY_FOR_GROUPS = ("groupby", "covariates", "groups", "method", "weighted", "n_permutations")
_ONLY_FOR_FORMULAS = ("term", "contrast")


@dataclass(frozen=True)
class Request:
    """What the command line asks for."""

    arguments: list[str]
    file: Path | None  # None for the demo
    out: Folder
    gene_symbols: str | None
    options: dict[str, Any]  # for the test

    @property
    def test(self) -> Callable[..., Any]:
        return tl.rank_genes_formula if "formula" in self.options else tl.rank_genes_ulv


def parse(arguments: Sequence[str]) -> Request:
    """Read the command line."""
    options = vars(parser().parse_args(arguments))
    file, out, gene_symbols = options.pop("file"), options.pop("out", None), options.pop("gene_symbols", None)
    demo, overwrite, report = (options.pop(name, False) for name in ("demo", "overwrite", "report"))
    if demo and file is not None:
        raise UsageError("--demo simulates its own data, so it takes no file")
    if not demo and file is None:
        raise UsageError("give an h5ad file as the first argument, or try --demo")
    if demo:
        options.setdefault("sample_key", "subject")
        if "formula" not in options:
            options.setdefault("groupby", "condition")
    options = _for_formula(options) if "formula" in options else _for_groups(options)
    # The table goes last, so that a pipeline that waits for it finds the others.
    names = (PLOT, SETTINGS, REPORT, TABLE) if report or demo else (PLOT, SETTINGS, TABLE)
    folder = out or (_demo_folder(overwrite) if demo else Path(RESULTS_FOLDER))
    return Request(list(arguments), file, Folder(folder, names, overwrite), gene_symbols, options)


def _for_groups(options: dict[str, Any]) -> dict[str, Any]:
    for name in _ONLY_FOR_FORMULAS:
        if name in options:
            raise UsageError(f"{flag_of(name)} needs --formula")
    _require(options, "groupby", "sample_key")
    if "reference" in options:  # As with any flag of one value, the last counts.
        return options | {"reference": options["reference"][-1]}
    return options


def _for_formula(options: dict[str, Any]) -> dict[str, Any]:
    for name in _ONLY_FOR_GROUPS:
        if name in options:
            raise UsageError(f"{flag_of(name)} is for tests of groups, and cannot be combined with --formula")
    _require(options, "sample_key")
    if ("term" in options) == ("contrast" in options):
        raise UsageError("--formula needs either --term or --contrast")
    if "reference" not in options:
        return options
    references = {}
    for pair in options["reference"]:
        column, equals, level = pair.partition("=")
        if not equals or not column:
            raise UsageError(f"with --formula, --reference is COLUMN=LEVEL, such as arm=placebo, not {pair!r}")
        if column in references:
            raise UsageError(f"--reference names {column!r} twice")
        references[column] = level
    return options | {"reference": references}


def _require(options: dict[str, Any], *names: str) -> None:
    missing = [flag_of(name) for name in names if name not in options]
    if missing:
        raise UsageError(f"{' and '.join(missing)} must be given")


def _demo_folder(overwrite: bool) -> Path:
    names = (DEMO_FOLDER if number == 1 else f"{DEMO_FOLDER}-{number}" for number in count(1))
    return Path(next(name for name in names if overwrite or not os.path.lexists(name)))
