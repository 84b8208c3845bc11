"""What a finished test gives cause to warn of. Routine facts go to the log."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ..._compare import Status
from ..._models import questions
from ..._store import Table
from ..._utils.messages import counted, in_split, inform, listing, phrases
from .._study import Study, Tested
from ._baseline import notes_on_baseline
from ._depth import notes_on_depth_effect, notes_on_lost_counts, notes_on_shallow_samples

_FDR = 0.1
_FEWEST_ABSENT_GENES = 12  # The sexes differ in fewer.
_GENES_TO_BORROW_FROM, _SUBJECTS_TO_DO_WITHOUT = 50, 30


def notes_on_study(study: Study, table: Table) -> list[str]:
    """The notes that concern the call as a whole."""
    return [
        *notes_on_shallow_samples(study),
        *notes_on_lost_counts(study),
        *_untested_genes(study, table),
        *_lost_moderation(study, table),
        *_withheld_fold_changes(study, table),
    ]


def notes_on_comparison(study: Study, tested: Tested) -> list[str]:
    """The notes that need a comparison's levels."""
    absent = _absent_genes(study, tested) if tested.comparison is tested.split.comparisons[0] else []
    return [
        *notes_on_depth_effect(study, tested),
        *notes_on_baseline(study, tested),
        *absent,
        *_wrong_labels(study, tested),
        *_coarse_permutations(tested),
    ]


def leading_notes(notes: Iterable[str]) -> list[str]:
    """With many comparisons, a few notes of each kind say enough."""
    by_opening: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        by_opening.setdefault(note[:20], []).append(note)
    leading = []
    for alike in by_opening.values():
        leading += alike[:3]
        if len(alike) > 3:
            leading[-1] += f" The like holds for {len(alike) - 3} more."
    return leading


def _untested_genes(study: Study, table: Table) -> list[str]:
    genes = study.inputs.genes
    where = " in at least one comparison" if len(table.tests) > 1 else ""
    routine = {
        "rare": f"detected in too few cells (lower min_pct from {study.settings.min_pct:g} to test them)",
        "constant": "constant",
        "tied": "tied in all subjects",
    }
    for status, why in routine.items():
        if n_genes := int(table.has_status(status).any(axis=0).sum()):
            inform(f"{counted(n_genes, 'gene')} went untested{where} for being {why}.")
    notes = []
    for status, fault in (("not_finite", "hold NaN or infinity"), ("not_converged", "have no fit that converges")):
        faulty = table.has_status(status).any(axis=0)
        if faulty.any():
            notes.append(f"These genes {fault}, and were not tested{where}: {listing(genes[faulty], 5)}.")
    for at in np.flatnonzero(~table.has_status("tested").any(axis=1))[:3]:
        name, split = table.tests["comparison"][at], table.tests["split"][at]
        notes.append(f"No gene could be tested for {name!r}{in_split(split)}. The `status` column says why.")
    if not genes.is_unique:
        notes.append(
            f"Gene names are not unique ({listing(genes[genes.duplicated()].unique(), 3)}). Each has its own row. "
            "Call adata.var_names_make_unique() to look them up by name."
        )
    return notes


def _lost_moderation(study: Study, table: Table) -> list[str]:
    n_chosen = np.count_nonzero(~table.has_status("masked")[0])
    is_small_choice = n_chosen < _GENES_TO_BORROW_FROM <= len(study.inputs.genes)
    has_few_subjects = table.tests["n_subjects"].min() < _SUBJECTS_TO_DO_WITHOUT
    if not (is_small_choice and has_few_subjects and study.settings.method == "moderated"):
        return []
    return [
        f"mask_var leaves {counted(int(n_chosen), 'gene')} to learn variances from, so most of the moderation is lost, "
        "and power with it. It is better to test all genes, take the chosen rows of the table, and correct their "
        "`pvals` with scipy.stats.false_discovery_control."
    ]


def _withheld_fold_changes(study: Study, table: Table) -> list[str]:
    n_withheld = int(np.any(np.isnan(table.column("logfoldchanges")) & table.has_status("tested"), axis=0).sum())
    if not n_withheld:
        return []
    if study.values.encoding.rate is None and not study.values.has_negative:
        return [
            "Fold changes are withheld, since the values may be logarithms and their base cannot be told. "
            f"{study.inputs.how_to_pass_counts}, or use `pi`."
        ]
    return [f"Fold changes are withheld for {counted(n_withheld, 'gene')} with negative values. Use `pi` instead."]


def _absent_genes(study: Study, tested: Tested) -> list[str]:
    """An outer join fills the genes that a batch did not measure with zeros."""
    detected, cells = tested.genes.detected, tested.split.cells
    n_present = np.count_nonzero(detected, axis=0)
    genes = np.flatnonzero((tested.genes.status == Status.tested) & (n_present < len(cells)))
    absent = detected[:, genes] == 0
    share_elsewhere = detected[:, genes].sum(axis=0) / np.einsum("s,sg->g", cells, ~absent)
    # Chance alone would not make a whole sample miss so common a gene.
    telling = (share_elsewhere > 0.3) & (share_elsewhere * np.einsum("s,sg->g", cells, absent) > 20)
    enough = min(_FEWEST_ABSENT_GENES, max(0.05 * len(n_present), 5))
    if telling.sum() < enough:
        return []
    patterns, which, counts = np.unique(absent[:, telling], axis=1, return_inverse=True, return_counts=True)
    if counts.max() < enough:
        return []
    names = study.inputs.genes[genes[telling][which.ravel() == counts.argmax()]]
    subjects = study.design.samples.named(tested.split.samples[patterns[:, counts.argmax()]])
    return [
        f"Some abundant genes are exactly zero in the same samples{in_split(tested.split.name)}: {len(names):,} genes, "
        f"such as {listing(names[:3])}, in those of {subjects}. If batches were joined with join='outer', those "
        "zeros were never measured. Test the genes that all batches share."
    ]


def _wrong_labels(study: Study, tested: Tested) -> list[str]:
    flagged = questions.resemblance(tested.levels, tested.comparison.model).is_plain
    if not flagged.any():
        return []
    samples = study.design.samples_of(tested.split, tested.comparison).table.loc[flagged, ["subject", "group"]]
    if tested.comparison.model.repeated[flagged].all() and samples["subject"].duplicated().any():
        finding = f"the samples of {listing(samples['subject'].unique())} look swapped"
    else:
        words = "subject {!r} of group {!r}" if study.settings.formula is None else "a sample of subject {!r}"
        names = phrases(words.format(*sample) for sample in samples.itertuples(index=False))
        finding = f"{names} resembles the other group"
    return [
        f"Check the labels{in_split(tested.split.name)}: in the comparison {tested.comparison.description!r}, "
        f"{finding}. A wrong label costs many findings. ulvpy.tl.check_samples has the details."
    ]


def _coarse_permutations(tested: Tested) -> list[str]:
    n_genes, smallest = len(tested.outcome.test.pvals), tested.outcome.smallest_p
    needed = math.ceil(smallest * n_genes / _FDR - 1e-9)
    if needed <= 1:
        return []
    unless = f" unless {needed:,} genes reach it" if needed <= n_genes else ""
    return [
        f"The smallest possible permutation p-value is {smallest:.2g}, which cannot pass an FDR of {_FDR} among "
        f"{n_genes:,} genes{unless}. Use method='moderated', or raise n_permutations if the subjects allow."
    ]
