"""Gather the parts of the report, and write the page."""

from __future__ import annotations

import base64
import hashlib
import os
from importlib import resources
from typing import Any

from anndata import AnnData

from ... import __version__
from ..._pipeline import weaknesses
from ..._utils.files import replacing
from ..._utils.messages import counted, inform, warn
from .._arguments import DEFAULT_KEY, shared_docs
from .._data import Estimates, Selection, note_on_missing_sets, sample_checks, status_names
from .._drawing import checked_path
from ._packing import pack_comparisons
from ._words import CITATION, design_sentences, methods_text, promise, settings_rows

_MOST_BYTES = 19_000_000  # Many mail servers refuse a file of 20 MB.
_MOST_SAMPLE_ROWS = 2000
_SCRIPTS = ("data.js", "volcano.js", "subjects.js", "table.js", "page.js")
_OTHER_TOOLS = {
    "permutation_check": "the permutation check",
    "compare_splits": "the comparison of splits",
    "variability_of_cells": "the variability between cells",
    "variability_of_subjects": "the variability between subjects",
}


@shared_docs
def report(
    adata: AnnData,
    path: str | os.PathLike[str],
    *,
    key: str = DEFAULT_KEY,
    title: str | None = None,
    pval_cutoff: float = 0.1,
    gene_symbols: str | None = None,
) -> None:
    """Write a result as one HTML file, for a reader who has no Python.

    The page has the design in plain words, the summary, the sample checks and notes, a volcano for each comparison,
    a table to search, sort and download, each gene's subjects, and a paragraph for a paper's methods. It loads nothing
    from the network. To stay under 20 MB it may keep only the leading genes, and it says what it left out.

    The page names the subjects and shows their expression, so share it only as widely as the data.

    Parameters
    ----------
    path
        The file to write. An existing one is replaced.
    title
        The page's heading. `None` names what was compared.

    {examples}
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ulvpy.pl.report(adata, pathlib.Path(folder, "report.html"))
    ...     [file.name for file in pathlib.Path(folder).iterdir()]
    ['report.html']
    """
    target = checked_path("path", path)
    if target.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"path must end in .html, so that a browser opens it, and it is {str(target)!r}.")
    chosen = Selection.of(adata, key, None, None, gene_symbols, pval_cutoff)
    result, names, estimates = chosen.result, chosen.names, Estimates(chosen)
    context = _context(chosen, estimates, title)
    if names.gap:
        context["left_out"].append(f"{names.gap} They are listed by their IDs, and a search for a symbol misses them.")

    shared = {
        "genes": [str(name) for name in names.shown],
        "ids": None if gene_symbols is None else [str(name) for name in names.stored],
        "statuses": list(status_names(result)),
        "adjusted": chosen.adjusted_name,
        "cutoff": chosen.cutoff_name,
        "abundance": estimates.abundance_name,
        "column": estimates.rule.column,
    }
    spare_bytes = _MOST_BYTES - len(_render(context | {"data": shared, "blocks": []}))
    packed = pack_comparisons(estimates, spare_bytes)
    context["left_out"] = packed.left_out + context["left_out"]
    page = _render(context | {"data": shared | {"comparisons": packed.descriptions}, "blocks": packed.blocks})
    warn(packed.problems + context["problems"])
    for sentence in packed.left_out:
        inform(sentence)
    with replacing(target) as draft:
        draft.write_bytes(page)


def _context(chosen: Selection, estimates: Estimates, title: str | None) -> dict[str, Any]:
    """What the template writes as text."""
    result, pval_cutoff = chosen.result, chosen.pval_cutoff
    summary = chosen.summary().astype(object)
    problems, left_out = [], []
    try:
        checks = sample_checks(chosen)
    except ValueError as error:
        checks = result.extras.get("check_samples")  # It is second best, since it may be of some groups or splits.
        kept = "no sample checks" if checks is None else "only the sample checks of the last call of check_samples"
        problems.append(f"The report has {kept}. {error}")
    if checks is not None:
        checks = checks.sort_values("flagged", ascending=False, kind="stable")
    unused = result.samples[~result.samples["used"]]
    for table, which in ((checks, "checked"), (unused, "unused")):
        if table is not None and len(table) > _MOST_SAMPLE_ROWS:
            left_out.append(f"Only {_MOST_SAMPLE_ROWS:,} of the {len(table):,} {which} samples are listed.")
    if tools := [name for extra, name in _OTHER_TOOLS.items() if extra in result.extras]:
        left_out.append(f"The stored result also holds these, which are not shown: {', '.join(tools)}.")
    if "rank_gene_sets" in result.extras and (note := note_on_missing_sets(chosen)):
        left_out.append(note)
    if result.omnibus is not None:
        left_out.append("The joint test of all groups is not shown.")
    comparisons = result.table.tests["comparison"].unique()
    subject = comparisons[0] if len(comparisons) == 1 else result.main_variable
    doubts = weaknesses(result)
    return {
        "title": f"Differential expression: {subject}" if title is None else title,
        "version": __version__,
        "split_by": result.settings.split_by,
        "cutoff": chosen.cutoff_name,
        "refit_note": estimates.note,
        "design": list(design_sentences(result)),
        "promise": promise(result, pval_cutoff, is_weak=bool(doubts)),
        "weaknesses": doubts,
        "summary": summary.where(summary.notna(), None).to_dict("records"),
        "skipped": result.skipped.to_dict("records"),
        "checks": None if checks is None else checks.head(_MOST_SAMPLE_ROWS).to_dict("records"),
        "n_checked": 0 if checks is None else len(checks),
        "n_flagged": 0 if checks is None else int(checks["flagged"].sum()),
        "n_labels_checked": 0 if checks is None else int(checks["checked"].sum()),
        "n_used": int(result.samples["used"].sum()),
        "unused": unused.head(_MOST_SAMPLE_ROWS).to_dict("records"),
        "n_unused": len(unused),
        "notes": [note for note in result.notes if note not in doubts],
        "methods": {"text": " ".join(methods_text(result, pval_cutoff)), "citation": CITATION},
        "settings": settings_rows(result),
        "left_out": problems + left_out,
        "problems": problems,
    }


def _render(context: dict[str, Any]) -> bytes:
    import jinja2

    assets = resources.files(__package__) / "assets"
    script = "\n".join((assets / name).read_text("utf-8") for name in _SCRIPTS)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"counted": counted, "whole": "{:,}".format, "decimal": _decimal}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.from_string((assets / "page.html").read_text("utf-8")).render(
        context,
        style=(assets / "page.css").read_text("utf-8"),
        script=script,
        # The page's policy lets only this script run, and lets nothing reach the network.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return page.encode("utf-8", "replace")


def _decimal(number: float) -> str:
    return "–" if number != number else f"{number:.2f}".replace("-", "−")
