"""The flags. Each is named after an argument of `rank_genes_ulv`, which holds the defaults and the checks."""

from __future__ import annotations

import argparse
import inspect
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__, tl
from .._compare import METRICS
from .._models import METHODS
from ._folder import PLOT, TABLE

_RESULTS_FOLDER = "ulvpy-results"
_DEMO_FOLDER = "ulvpy-demo"
_DEMO_COLUMNS = {"groupby": "condition", "sample_key": "subject"}


class UsageError(ValueError):
    """The command line itself is wrong."""


@dataclass(frozen=True)
class Request:
    """What the command line asks for."""

    file: Path | None  # None for the demo
    out: Path
    overwrite: bool
    options: dict[str, Any]  # for rank_genes_ulv


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See ulvpy --help.")


def parse(argv: Sequence[str] | None) -> Request:
    """Read the command line."""
    parser = _parser()
    options = vars(parser.parse_args(argv))
    file, out = options.pop("file"), options.pop("out", None)
    demo, overwrite = options.pop("demo", False), options.pop("overwrite", False)
    if demo:
        if file is not None:
            parser.error("--demo simulates its own data, so it takes no file")
        return Request(None, out or _demo_folder(overwrite), overwrite, _DEMO_COLUMNS | options)
    if file is None:
        parser.error("give an h5ad file as the first argument, or try --demo")
    if missing := [f"--{name.replace('_', '-')}" for name in ("groupby", "sample_key") if name not in options]:
        parser.error(f"{' and '.join(missing)} must be given")
    return Request(file, out or Path(_RESULTS_FOLDER), overwrite, options)


def _parser() -> _Parser:
    parser = _Parser(
        prog="ulvpy",
        usage="%(prog)s FILE --groupby COLUMN --sample-key COLUMN [options]\n       %(prog)s --demo [options]",
        description=f"Test each gene for a difference between groups of subjects, and write {TABLE} and {PLOT}.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,  # A new flag would break a pipeline that shortened an old one.
    )
    default = {name: argument.default for name, argument in inspect.signature(tl.rank_genes_ulv).parameters.items()}
    column: dict[str, Any] = {"type": _label, "metavar": "COLUMN"}
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}

    add = parser.add_argument
    add("file", nargs="?", type=Path, default=None, metavar="FILE", help="an h5ad file, which is only read")
    add("--demo", action="store_true", help=f"run on simulated data, and write to a new {_DEMO_FOLDER} folder")
    add("-o", "--out", type=Path, metavar="FOLDER", help=f"where to write (default: {_RESULTS_FOLDER})")
    add("--overwrite", action="store_true", help="replace an earlier table and plot")
    add("--version", action="version", version=f"ulvpy {__version__}")

    add = parser.add_argument_group("design").add_argument
    add("--groupby", **column, help="the column of obs with the conditions")
    add("--sample-key", **column, help="the column of obs with the subjects")
    add("--covariates", **column, **several, help="columns of obs to adjust for")
    add("--groups", type=_label, metavar="LEVEL", **several, help="the groups to test (default: all)")
    add("--reference", type=_label, metavar="LEVEL", help="the level to compare with, or rest (default: the first)")
    add("--split-by", **column, help="one analysis for each level, such as each cell type")

    add = parser.add_argument_group("values").add_argument
    add("--layer", type=_label, metavar="NAME", help="test this layer in place of X")
    add("--use-raw", action="store_true", help="test raw in place of X")
    add("--match-depth", action=argparse.BooleanOptionalAction, help="compare at a common depth (default: for counts)")
    add("--size-factor-key", **column, help="the column of obs with each cell's depth")
    add("--mask-var", **column, help="a boolean column of var with the genes to test")
    add("--min-cells", type=int, metavar="N", help=f"leave out smaller samples (default: {default['min_cells']})")
    add("--min-pct", type=float, metavar="SHARE", help=f"leave out rarer genes (default: {default['min_pct']})")

    add = parser.add_argument_group("test").add_argument
    for name, choices in (("method", list(METHODS)), ("metric", list(METRICS))):
        add(f"--{name}", choices=choices, metavar="NAME", help=f"{', '.join(choices)} (default: {default[name]})")
    add("--weighted", action="store_true", help="weight subjects by their cells, for ml and reml")
    add("--n-permutations", type=int, metavar="N", help="relabellings, for --method permutation")
    add("--n-jobs", type=int, metavar="N", help="threads (default: all available cores)")
    return parser


def _label(argument: str) -> str:
    """Read as UTF-8, the encoding of h5ad, what an ASCII locale could not decode."""
    if any("\udc80" <= letter <= "\udcff" for letter in argument):
        with suppress(UnicodeError):
            return os.fsencode(argument).decode()
    return argument


def _demo_folder(overwrite: bool) -> Path:
    names = (_DEMO_FOLDER if number == 1 else f"{_DEMO_FOLDER}-{number}" for number in count(1))
    return Path(next(name for name in names if overwrite or not os.path.lexists(name)))
