"""The flags. Each is named after an argument of the tests, which hold the defaults and the checks."""

from __future__ import annotations

import argparse
import inspect
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__, tl
from .._compare import METRICS
from .._counts import DECLARABLE
from .._models import CORRECTIONS, METHODS
from ._console import UsageError
from ._contrast import EXAMPLE, parse_contrast
from ._folder import PLOT, REPORT, SETTINGS, TABLE

RESULTS_FOLDER = "ulvpy-results"
DEMO_FOLDER = "ulvpy-demo"
_USAGE = """%(prog)s FILE --groupby COLUMN --sample-key COLUMN [options]
       %(prog)s FILE --formula FORMULA --term TERM --sample-key COLUMN [options]
       %(prog)s --demo [options]"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(message)


def parser() -> argparse.ArgumentParser:
    """A flag that is not given is left out of what this returns."""
    flags = _Parser(
        prog="ulvpy",
        usage=_USAGE,
        description=f"Test each gene for a difference between subjects, and write {TABLE}, {PLOT} and {SETTINGS}.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,  # A new flag would break a pipeline that shortened an old one.
    )
    default = {name: argument.default for name, argument in inspect.signature(tl.rank_genes_ulv).parameters.items()}
    column: dict[str, Any] = {"type": _label, "metavar": "COLUMN"}
    level: dict[str, Any] = {"type": _label, "metavar": "LEVEL"}
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}

    add = flags.add_argument
    add("file", nargs="?", type=Path, default=None, metavar="FILE", help="an h5ad file, which is only read")
    add("--demo", action="store_true", help=f"run on simulated data, and write to a new {DEMO_FOLDER} folder")
    add("--version", action="version", version=f"ulvpy {__version__}")

    add = flags.add_argument_group("output").add_argument
    add("-o", "--out", type=Path, metavar="FOLDER", help=f"where to write (default: {RESULTS_FOLDER})")
    add("--overwrite", action="store_true", help="replace the files of an earlier run")
    add("--report", action="store_true", help=f"also write {REPORT}, for a reader who has no Python")
    add("--gene-symbols", **column, help="the column of var with the names to show")

    add = flags.add_argument_group("design").add_argument
    add("--sample-key", **column, help="the column of obs with the subjects")
    add("--groupby", **column, help="the column of obs with the conditions")
    add("--covariates", **column, **several, help="columns of obs to adjust for")
    add("--groups", **level, **several, help="the groups to test (default: all)")
    add("--reference", **level, action="append", help="the level to compare with, or rest (default: the first)")
    add("--split-by", **column, help="one analysis for each level, such as each cell type")
    add("--balance-by", **column, help="compare the samples at one mix of this column's levels")

    about_references = "These replace --groupby. Give --reference as COLUMN=LEVEL, once for each column."
    add = flags.add_argument_group("formulas", about_references).add_argument
    add("--formula", type=_label, help="a model on columns of obs, such as '~ age + sex * arm'")
    add("--term", type=_label, help="the term of the formula to test")
    add("--contrast", type=lambda text: parse_contrast(_label(text)), help=f'in place of a term, as in "{EXAMPLE}"')

    add = flags.add_argument_group("values").add_argument
    add("--layer", type=_label, metavar="NAME", help="test this layer in place of X")
    add("--use-raw", action="store_true", help="test raw in place of X")
    add("--values", choices=DECLARABLE, help="what the matrix holds as it is (default: recognise it)")
    add("--match-depth", action=argparse.BooleanOptionalAction, help="compare at a common depth (default: for counts)")
    add("--size-factor-key", **column, help="the column of obs with each cell's depth")
    add("--mask-var", **column, help="a boolean column of var with the genes to test")
    add("--min-cells", type=int, metavar="N", help=f"leave out smaller samples (default: {default['min_cells']})")
    add("--min-pct", type=float, metavar="SHARE", help=f"leave out rarer genes (default: {default['min_pct']})")

    add = flags.add_argument_group("test").add_argument
    for name, choices in (("method", list(METHODS)), ("metric", list(METRICS)), ("corr_method", list(CORRECTIONS))):
        add(flag_of(name), choices=choices, metavar="NAME", help=f"{', '.join(choices)} (default: {default[name]})")
    add("--lfc-threshold", type=float, metavar="SIZE", help="test that the log2 fold change exceeds this in size")
    add("--weighted", action="store_true", help="weight subjects by their cells, for ml and reml")
    add("--n-permutations", type=int, metavar="N", help="relabellings, for --method permutation")
    add("--n-jobs", type=int, metavar="N", help="threads (default: all available cores)")
    return flags


def flag_of(argument: str) -> str:
    """Write `min_cells` as --min-cells."""
    return f"--{argument.replace('_', '-')}"


def _label(argument: str) -> str:
    """Read as UTF-8, the encoding of h5ad, what an ASCII locale could not decode."""
    if any("\udc80" <= letter <= "\udcff" for letter in argument):
        with suppress(UnicodeError):
            return os.fsencode(argument).decode()
    return argument
