"""Read the text of --contrast. It is parsed, and never run."""

from __future__ import annotations

import argparse
import ast
import operator
from typing import Any

from .. import tl
from .._design import Contrast

EXAMPLE = "cond(arm='drug', day=7) - cond(arm='drug', day=0)"
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
}


def parse_contrast(text: str) -> Contrast:
    """Read sums and multiples of ``cond(...)``, as they are written in Python."""
    try:
        contrast = _value(ast.parse(text.strip(), mode="eval").body)
        if not isinstance(contrast, Contrast):
            raise ValueError("it has no cond(...)")
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else str(error).rstrip(".")
        raise argparse.ArgumentTypeError(f'cannot read {text!r}: {reason}. Write it as "{EXAMPLE}"') from None
    return contrast


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return number
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _value(operand)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(left), _value(right))
        case ast.Call(func=ast.Name(id="cond"), args=[], keywords=keywords):
            return tl.cond(**_levels(keywords))
    raise ValueError(f"{ast.unparse(node)!r} is not cond(...), a number, or a sum or multiple of those")


def _levels(keywords: list[ast.keyword]) -> dict[str, Any]:
    pairs = []
    for keyword in keywords:
        if keyword.arg is not None:
            pairs.append((keyword.arg, _level(keyword.value)))
        elif isinstance(keyword.value, ast.Dict):  # **{"cell type": "B"}, for a name that is no Python word
            entries = zip(keyword.value.keys, keyword.value.values, strict=True)
            pairs += [(_level(name), _level(level)) for name, level in entries]
        else:
            raise ValueError("** must stand before a dict")
    if len(dict(pairs)) < len(pairs):
        raise ValueError("one cond(...) names a variable twice")
    return dict(pairs)


def _level(node: ast.expr | None) -> Any:
    match node:
        case ast.Name(id=word):  # A shell easily swallows the quotes around it.
            return word
        case ast.Constant(value=str(level) | int(level) | float(level)):
            return level
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int(number) | float(number))):
            return -number
    raise ValueError("a level must be a number, a word, or text in quotes")
