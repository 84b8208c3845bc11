"""Parse a formula into terms and factors, and find the columns of obs that each reads."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from .._utils.messages import not_found

_NAMESPACES = ("np", "contr")


@dataclass(frozen=True)
class Factor:
    """One part of a term, such as `age`, `np.log(age)` or `C(day)`."""

    code: str
    variables: tuple[str, ...]
    is_bare: bool  # just the name of a column
    parsed: Any  # formulaic's own object

    @property
    def is_declared_category(self) -> bool:
        """Whether it is C() around the name of a column."""
        return len(self.variables) == 1 and re.match(r"C\((\w+|`[^`]+`)\s*[,)]", self.code) is not None

    @property
    def has_default_coding(self) -> bool:
        """Whether, if it is categorical, its first level is the baseline."""
        return self.is_bare or (self.is_declared_category and "," not in self.code)


@dataclass(frozen=True)
class Term:
    """A product of factors."""

    name: str
    factors: tuple[Factor, ...]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors for name in factor.variables))


def parse_formula(formula: str, columns: Sequence[str]) -> tuple[Any, list[Term]]:
    """Return formulaic's formula, and its terms other than the intercept."""
    import formulaic

    try:
        parsed: Any = formulaic.Formula(formula)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        if re.search(r"\([^()]*\|", formula):
            hint = "Write no random effect: sample_key is one already."
        else:
            hint = "Put `backticks` around column names with spaces or symbols."
        raise ValueError(f"The formula {formula!r} cannot be read: {str(error).splitlines()[0]} {hint}") from error
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ValueError(f"The formula {formula!r} must have a right-hand side only, such as '~ age + sex'.")
    terms = [Term(str(term), tuple(_factor(part, columns) for part in term.factors)) for term in parsed]
    if "1" not in [term.name for term in terms]:
        raise ValueError(f"The formula {formula!r} needs its intercept, since latent levels are only relative.")
    return parsed, [term for term in terms if term.name != "1"]


def find_term(wanted: str, terms: Sequence[Term], formula: str) -> Term:
    """Find a term by its text, in any order of its factors. A factor `C(x, ...)` also answers to `x`."""
    parts = _parts(wanted)
    for term in terms:
        if _parts(term.name) == parts:
            return term
    for term in terms:
        names = {factor.variables[0] if factor.is_declared_category else factor.code for factor in term.factors}
        if _parts(":".join(names)) == parts:
            return term
    raise ValueError(not_found(wanted, f"a term of {formula!r}", [term.name for term in terms]))


def _parts(term: str) -> set[str]:
    """The factors of a term, spelt without the spaces and kinds of quote that make no difference."""
    return {"".join(part.split()).replace("`", "").replace('"', "'") for part in term.split(":")}


def _factor(parsed: Any, columns: Collection[str]) -> Factor:
    method = parsed.eval_method.value
    if method == "lookup":
        variables = [parsed.expr]
    else:
        variables = _variables_in(parsed.expr, columns) if method == "python" else []
    for name in variables:
        if name not in columns:
            raise KeyError(not_found(name, "a column of obs", columns))
    return Factor(parsed.expr, tuple(variables), method == "lookup", parsed)


def _variables_in(code: str, columns: Collection[str]) -> list[str]:
    """The columns that Python code reads. The names of functions, attributes and keywords are none."""
    quoted: dict[str, str] = {}

    def replace_backticks(match: re.Match[str]) -> str:
        if match[1] is None:  # a string, which is left as it is
            return match[0]
        placeholder = f"_quoted_{len(quoted)}"
        quoted[placeholder] = match[1]
        return placeholder

    nodes = list(ast.walk(ast.parse(re.sub(r"""'[^']*'|"[^"]*"|`([^`]+)`""", replace_backticks, code))))
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    owners = [node.value for node in nodes if isinstance(node, ast.Attribute)]
    names = []
    for node in nodes:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                names.append(name)
            case ast.Name(id=name) if name in quoted:
                names.append(quoted[name])
            case ast.Name(id=name) if name in columns and node not in functions:
                if not (name in _NAMESPACES and node in owners):
                    names.append(name)
    return list(dict.fromkeys(names))
