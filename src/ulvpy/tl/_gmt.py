"""Read a GMT file: a line for each set, with its name, a description and its genes, separated by tabs."""

from __future__ import annotations

import codecs
import gzip
import os
import re
import zlib
from pathlib import Path

import pandas as pd

from .._utils.messages import inform, listing

_FORMAT = "Each line of a GMT file has a set's name, a description and its genes, separated by tabs."
_GZIP_START = b"\x1f\x8b"
# The mark of little-endian UTF-32 begins with that of UTF-16, so it is tried first.
_MARKED_ENCODINGS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_gmt(path: str | os.PathLike[str], known_genes: pd.Index) -> tuple[dict[str, list[str]], list[str]]:
    """Each set's genes, and any notes. `known_genes` only serve to recognise a gene in the place of a description."""
    file = Path(path).expanduser()
    label = repr(str(file))
    sets: dict[str, list[str]] = {}
    descriptions, repeated = [], []
    for number, line in enumerate(re.split(r"\r*\n|\r", _text(file, label)), 1):
        name, *others = (_unquoted(field) for field in line.split("\t"))
        if not name and not any(others):
            continue
        if not name or not others:
            raise ValueError(f"Line {number} of {label} has no {'tab' if name else 'name'}: {line[:60]!r}. {_FORMAT}")
        genes = [gene for gene in others[1:] if gene]
        if name in sets and set(sets[name]) != set(genes):
            repeated.append(name)
            name = f"{name} (line {number})"
        sets[name] = genes
        descriptions.append("" if others[0] == name else others[0])
    if not any(sets.values()):
        raise ValueError(f"{label} has no set with genes. {_FORMAT}")

    notes = []
    if repeated:
        notes.append(
            f"{label} has different sets under one name: {listing(dict.fromkeys(repeated), 3)}. All are kept, and "
            "the later ones have their line's number in their name."
        )
    is_gene = pd.Index(descriptions, object).isin(known_genes)
    if is_gene.mean() > 0.5:
        notes.append(
            f"Most descriptions in {label} are names of genes, such as {descriptions[is_gene.argmax()]!r}, and they "
            f"are not part of their sets. {_FORMAT}"
        )
    return sets, notes


def _text(file: Path, label: str) -> str:
    if not file.exists():
        raise FileNotFoundError(f"net was taken as the path of a GMT file, and {label} does not exist.")
    content = file.read_bytes()
    encoding = "utf-8"
    try:
        if content.startswith(_GZIP_START):
            content = gzip.decompress(content)
        encoding = next((name for name, marks in _MARKED_ENCODINGS.items() if content.startswith(marks)), encoding)
        text = content.decode(encoding)
    except (OSError, EOFError, zlib.error, UnicodeDecodeError) as error:
        if encoding != "utf-8" or not isinstance(error, UnicodeDecodeError):
            raise ValueError(f"{label} is damaged or incomplete: {error}") from None
        inform(f"{label} is not in UTF-8, so it was read as Windows-1252. Accents in the sets' names may be wrong.")
        text = content.decode("cp1252", "backslashreplace")
    if "\0" in text:
        raise ValueError(f"{label} is not text in a known encoding. Unpack it, or save it as UTF-8. {_FORMAT}")
    return text.replace("\ufeff", "")  # Files that were joined have byte order marks in their middle too.


def _unquoted(field: str) -> str:
    """Spreadsheets quote some fields. A csv reader would let one stray quote in a description swallow many lines."""
    field = field.strip()
    is_quoted = field.startswith('"') and re.fullmatch(r'"([^"]|"")*"', field)
    return field[1:-1].replace('""', '"').strip() if is_quoted else field
