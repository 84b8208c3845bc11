"""Read the code in a factor, such as `I(age^2)`, and run it. Its operators mean what they mean in R."""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Collection
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from .._utils.messages import not_found
from ._functions import INSTEAD, as_factor, functions
from ._model import DesignError
from ._terms import Factor

_STRING = r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""
TOKEN = re.compile(rf"Q\(\s*{_STRING}\s*\)|{_STRING}|`[^`]+`|%(?:in|/)?%|\*\*|&&|\|\||!=|(?:[a-z]+::)?[\w.]+|\S")
# Python's `and`, `or` and `not` bind as loosely as R's &, | and !, so `age > 40 & ill` is grouped as in R.
_IN_PYTHON = {"^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not "}
_IN_PYTHON |= {"TRUE": "True", "T": "True", "FALSE": "False", "F": "False"}
_IN_PYTHON |= {"as.factor": "factor", "as.character": "factor"}
_NAMESPACES = ("np", "contr")


def read_code(code: str, columns: Collection[str]) -> Factor:
    """Find the columns of obs that code reads, and refuse any name that means nothing."""
    spelt: dict[str, str] = {}  # each column that is read, and how the code writes it
    dotted: dict[str, str] = {}  # the whole of each other name, by its first part

    def placeholder(column: str, spelling: str) -> str:
        if column not in columns:
            raise KeyError(not_found(column, "a column of obs", columns))
        spelt.setdefault(column, spelling)
        return f" _{list(spelt).index(column)}"

    def translate(match: re.Match[str]) -> str:
        token = match[0]
        if token.startswith("Q("):
            column = ast.literal_eval(token[1:])
            return placeholder(column, f"Q({column!r})")
        if token[0] == "`" and len(token) > 1:
            return placeholder(token[1:-1], token)
        if token[0] in "'\"" or token[0].isdigit():
            return token
        token = token.split("::")[-1]
        parts = token.split(".")
        is_function_or_keyword = re.match(r"\s*(\(|=(?!=))", code[match.end() :]) is not None
        for n_parts in range(len(parts) - is_function_or_keyword, 0, -1):
            head = ".".join(parts[:n_parts])
            if head in columns and (head == token or head not in _NAMESPACES):
                return placeholder(head, head) + token.removeprefix(head)
        if token in INSTEAD and (is_function_or_keyword or token[0] in "%$"):
            raise ValueError(f"{code!r} holds R's {token}, which formulas here do not have. {INSTEAD[token]}")
        dotted[parts[0]] = token
        return _IN_PYTHON.get(token, token)

    tree = _Logic().visit(ast.parse(TOKEN.sub(translate, code).strip(), mode="eval")).body
    spellings = {f"_{position}": spelling for position, spelling in enumerate(spelt.values())}
    for name in _free_names(tree):
        if name not in spellings and name not in functions() and not hasattr(builtins, name):
            raise ValueError(_unknown(dotted.get(name, name), code, columns))
    name = TOKEN.sub(lambda match: re.sub(r"^_\d+\b", lambda found: spellings[found[0]], match[0]), ast.unparse(tree))
    match tree:
        case ast.Call(func=ast.Name(id="C" | "factor"), args=[ast.Name(id="_0"), *options], keywords=keywords):
            is_declared = len(spelt) == 1
            is_plain = is_declared and not options and not keywords
        case _:
            is_declared = is_plain = False
    return Factor(name, tuple(spelt), ast.unparse(_Operators().visit(tree)), is_declared, is_plain)


def factor_values(factor: Factor, table: pd.DataFrame, state: dict[str, Any]) -> Any:
    """A factor's values for some samples. `state` keeps what its functions learn from them, such as a mean."""
    from formulaic.materializers import FactorValues
    from formulaic.utils.stateful_transforms import stateful_eval

    names: dict[str, Any] = functions() | {"_operand": _operand, "_equal": _equal}
    names |= {f"_{position}": table[name] for position, name in enumerate(factor.variables)}
    try:
        values = names["_0"] if factor.python is None else stateful_eval(factor.python, names, None, state, None)
        if isinstance(values, FactorValues | dict):
            return values
        if np.shape(values)[:1] != (len(table),):
            raise ValueError("it does not give one value for each sample")
        if np.ndim(values) > 1:
            return values
        values = pd.Series(values)
        return values if values.dtype.kind in "biuf" else as_factor(values)
    except Exception as error:  # The code is the user's, and may raise anything.
        cause = str(error).rstrip(".?")
        raise DesignError(
            f"{factor.code!r} cannot be evaluated: {cause}. Change it, or compute it as a column of obs"
        ) from error


def _free_names(tree: ast.expr) -> list[str]:
    """The names that code uses, apart from those that a lambda or a comprehension in it defines."""
    nodes = list(ast.walk(tree))
    names = [node for node in nodes if isinstance(node, ast.Name)]
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
    return [node.id for node in names if node.id not in bound]


def _unknown(name: str, code: str, columns: Collection[str]) -> str:
    if not re.search(rf"{re.escape(name)}\s*\(", code) and name != "pi":
        return not_found(name, "a column of obs", columns)
    advice = f"Write np.{name}." if hasattr(np, name) else "Compute it as a column of obs."
    return f"{code!r} holds {name!r}, which formulas here do not have. {advice}"


class _ColumnCode(ast.NodeTransformer):
    """Leaves lambdas and comprehensions as they are: they are plain Python, and work on single values."""

    def visit(self, node: ast.AST) -> Any:
        return node if isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp) else super().visit(node)


class _Logic(_ColumnCode):
    """Turns `and` and `or` back into & and |, now that their operands are grouped."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(lambda left, right: ast.BinOp(left, operator, right), node.values)


class _Operators(_ColumnCode):
    """Replaces the operators for which numpy would silently give another value than R."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        # Powers of whole numbers would overflow, and & and | would work on their bits.
        function = {ast.Pow: "np.float_power", ast.BitAnd: "np.logical_and", ast.BitOr: "np.logical_or"}
        if type(node.op) in function:
            return _call(function[type(node.op)], node.left, node.right)
        return ast.BinOp(_call("_operand", node.left), node.op, _call("_operand", node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("np.logical_not", node.operand)
        return ast.UnaryOp(node.op, _call("_operand", node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        match node.ops:
            case [ast.Eq()]:
                return _call("_equal", node.left, *node.comparators)
            case [ast.NotEq()]:
                return _call("np.logical_not", _call("_equal", node.left, *node.comparators))
        return node


def _call(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function), list(arguments), [])


def _operand(values: Any) -> Any:
    """True counts as 1 in arithmetic. numpy's True + True is True."""
    return values.astype(int) if getattr(values, "dtype", None) == np.dtype(bool) else values


def _equal(left: Any, right: Any) -> Any:
    """R finds 7 equal to "7", and numpy never does."""
    if len({isinstance(np.ravel(side)[0], str) for side in (left, right)}) > 1:
        raise TypeError("it compares numbers with text. Put quotes around a value only if the column holds text")
    return left == right
