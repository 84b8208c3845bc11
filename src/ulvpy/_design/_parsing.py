"""Read a formula as R does, or refuse it with the spelling that works. formulaic expands its terms."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass

from .._utils.messages import not_found
from ._code import TOKEN, read_code
from ._terms import Factor, Term

_NUMBER = re.compile(r"\d+\.?\d*(e\d*)?|\.\d+")
_SUBJECT_EFFECT = "subject_effect"  # stands for (1 | sample_key) while the terms are expanded


@dataclass(frozen=True)
class Formula:
    """The terms of a formula, apart from the intercept."""

    text: str
    terms: list[Term]
    factors: list[Factor]  # of all terms, each once
    has_intercept: bool


def parse_formula(text: str, columns: Collection[str], sample_key: str) -> Formula:
    """Expand a formula into its terms, and check every name in it."""
    from formulaic.errors import FormulaicError

    try:
        pieces = _right_hand_side(_pieces(text, columns), text)
        factors: dict[str, Factor] = {}
        skeleton = _skeleton(pieces, factors, columns, sample_key)
        expanded = _expand(skeleton)
        as_in_r = _expand(skeleton.replace("%in%", ":"))  # formulaic adds the outer term, and R does not.
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"The formula {text!r} cannot be read. Check its brackets and operators. Put I() around arithmetic and "
            "comparisons, and `backticks` around column names with spaces or symbols."
        ) from error
    if set(map(frozenset, expanded)) != set(map(frozenset, as_in_r)):
        raise ValueError(f"In {text!r}, write a %in% b as b/a if b has an effect of its own, and otherwise as a:b.")
    products = [names for names in expanded if names not in (["1"], [_SUBJECT_EFFECT])]
    if any(_SUBJECT_EFFECT in names for names in products):
        raise ValueError(f"In {text!r}, the random effect must stand alone, as in + (1 | {sample_key}).")
    terms = [Term(tuple(factors[name] for name in names)) for names in products]
    return Formula(text, terms, list(dict.fromkeys(one for term in terms for one in term.factors)), ["1"] in expanded)


def find_term(wanted: str, formula: Formula, columns: Collection[str]) -> Term:
    """Find a term by its text, in any order of its factors. A factor `C(x, ...)` also answers to `x`."""
    spellings = [wanted]
    with suppress(KeyError, ValueError):  # A term's own name need not be a formula, as it may lack backticks.
        (read,) = parse_formula(wanted, columns, "").terms
        short = ":".join(one.short_name if one.has_default_coding else one.code for one in read.factors)
        spellings += [read.name, short]
    names = [(term.name, term) for term in formula.terms]
    names += [(":".join(factor.short_name for factor in term.factors), term) for term in formula.terms]
    for spelling in spellings:
        for name, term in names:
            if _parts(name) == _parts(spelling):
                return term
    message = not_found(wanted, f"a term of {formula.text!r}", [term.name for term in formula.terms])
    for name, term in sorted(names, key=lambda pair: -len(pair[0])):
        if _is_coefficient(wanted, name):
            message += (
                f" If it is a coefficient, term={term.name!r} tests all of that term's. "
                "To compare two levels, pass contrast=cond(arm='drug') - cond(arm='placebo') or the like."
            )
            break
    raise ValueError(message)


def _parts(term: str) -> set[str]:
    """The factors of a term, spelt without the spaces and kinds of quote that make no difference."""
    return {"".join(part.split()).replace("`", "").replace('"', "'") for part in term.split(":")}


def _is_coefficient(wanted: str, term: str) -> bool:
    """R, DESeq2 and formulaic all name a coefficient by adding a level to each factor."""
    parts, factors = _parts(wanted), _parts(term)
    return len(parts) == len(factors) and all(part.startswith(tuple(factors)) for part in parts)


def _pieces(text: str, columns: Collection[str]) -> list[str]:
    """Cut a formula into operators, names, calls and whole bracketed groups."""
    spans: list[tuple[int, int]] = []
    depth = 0
    for token in TOKEN.finditer(text):
        start = token.start()
        before = text[slice(*spans[-1])] if spans else ""
        # `log (age)` is a call, and `age (y)` is none.
        is_call = token[0] in "([" and re.match(r"[^\W\d]", before) and (spans[-1][1] == start or before not in columns)
        if depth or is_call:
            start = spans.pop()[0]
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if depth < 0:
            break
        spans.append((start, token.end()))
    if depth:
        raise SyntaxError("The brackets do not match.")
    return [text[start:end] for start, end in spans]


def _right_hand_side(pieces: list[str], text: str) -> list[str]:
    if "~" in pieces[1:]:
        raise ValueError(
            f"The formula {text!r} must have a right-hand side only, since every gene is the response in turn. "
            f"Write {text[text.rindex('~') :]!r}."
        )
    return [piece for piece in pieces if piece != "~"]


def _skeleton(pieces: Sequence[str], factors: dict[str, Factor], columns: Collection[str], sample_key: str) -> str:
    """Write the pieces with a plain name for each factor, and add the factors to `factors` under those names."""
    if "|" in pieces or "||" in pieces:
        return _random_effect(pieces, sample_key)
    written: list[str] = []
    for before, piece, after in zip(["+", *pieces], pieces, [*pieces[1:], "+"], strict=False):
        if before in ("^", "**"):
            n_terms = len([term for term in _expand(" ".join(written[-2:-1])) if term != ["1"]])
            if n_terms < 2 or not piece.isdigit() or int(piece) < 1:
                raise ValueError(
                    f"In a formula, {before} crosses terms, as in (a + b){before}2, and is no power. "
                    f"Write I({''.join(pieces[: len(written) - 1][-1:])}**{piece}) for that."
                )
            written.append(str(min(int(piece), n_terms)))  # A higher order adds nothing, and takes exponential time.
        elif _NUMBER.fullmatch(piece):
            if piece not in ("0", "1") or not {before, after} <= {"+", "-"}:
                raise ValueError(
                    f"The number {piece} is no term of a formula. Put I() around arithmetic, as in I(2 * age), "
                    "I(age / 10) or I((age - 40)**2)."
                )
            written.append(piece)
        elif piece == ".":
            raise ValueError("In a formula, '.' would stand for every column of obs. Name them, as in '~ age + sex'.")
        elif piece in ("+", "-", "*", "/", ":", "%in%", "^", "**"):
            written.append(piece)
        elif piece[0] == "(":
            written.append(f"({_skeleton(_pieces(piece[1:-1], columns), factors, columns, sample_key)})")
        else:
            factor = _factor(piece, columns)
            known = {one.code: name for name, one in factors.items()}
            written.append(known.get(factor.code, f"factor_{len(factors)}"))
            factors[written[-1]] = factor
    return " ".join(written)


def _factor(piece: str, columns: Collection[str]) -> Factor:
    if piece[-1] in ")]}":
        return read_code(piece[1:-1] if piece[0] == "{" else piece, columns)
    if not re.fullmatch(r"[\w.]+|`.+`", piece):
        raise SyntaxError(f"{piece} is no operator of a formula.")
    name = piece.strip("`")
    if name not in columns:
        raise KeyError(not_found(name, "a column of obs", columns))
    return Factor(name, (name,))


def _random_effect(pieces: Sequence[str], sample_key: str) -> str:
    """Accept the random effect that every model has, and refuse the others."""
    if len(pieces) == 3 and pieces[0] == "1" and pieces[2].strip("`") == sample_key:
        return _SUBJECT_EFFECT
    advice = "Leave it out"
    if len(pieces) == 3 and pieces[0] == "1":
        advice = f"Write factor({pieces[2]}) to adjust for it as a fixed effect, or make it the sample_key"
    raise ValueError(
        f"The random effect ({' '.join(pieces)}) cannot be fitted. The only one is (1 | {sample_key}), in brackets, "
        f"which every model has from sample_key. {advice}."
    )


def _expand(skeleton: str) -> list[list[str]]:
    """Each term's factors. The intercept's is "1"."""
    from formulaic import Formula as Expanded

    return [[factor.expr for factor in term.factors] for term in Expanded(skeleton)]  # type: ignore[attr-defined]
