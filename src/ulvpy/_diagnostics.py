"""What a finished analysis gives cause to warn of."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ._compare import Matched, Status, pool
from ._messages import listing

if TYPE_CHECKING:
    from ._analyse import Tested
    from ._study import Study

_FDR = 0.1
_FEWEST_FEATURES = 20  # With fewer, a difference in detection may well be biology.


def notes(study: Study, tested: list[Tested]) -> list[str]:
    """Gather the notes for the call's warning."""
    depth = (
        _shallow_samples(study, study.source) if isinstance(study.source, Matched) else _unmatched_depth(study, tested)
    )
    return [*depth, *_untested_genes(study, tested), *_fold_changes(tested), *_coarse_permutations(tested)]


def _untested_genes(study: Study, tested: list[Tested]) -> list[str]:
    genes, status = study.inputs.genes, np.array([t.status for t in tested])
    reasons = {
        Status.rare: f"detected in under {study.settings.min_pct:.2%} of cells (lower min_pct to test them)",
        Status.constant: "constant",
        Status.tied: "tied in all subjects",
        Status.not_finite: "with NaN or infinity",
    }
    found = {why: (status == code).any(axis=0) for code, why in reasons.items()}
    counts = [f"{hit.sum():,} {why}, such as {genes[hit.argmax()]!r}" for why, hit in found.items() if hit.any()]
    where = " in at least one comparison" * (len(tested) > 1)
    said = [f"Some genes were not tested{where}: {'; '.join(counts)}. See the `status` column."] if counts else []
    if not genes.is_unique:
        said.append(
            f"Gene names are not unique ({listing(genes[genes.duplicated()].unique(), 3)}). Each has its own row; "
            "call adata.var_names_make_unique() to look them up by name."
        )
    return said


def _fold_changes(tested: list[Tested]) -> list[str]:
    withheld = np.any([np.isnan(t.outcome.quantum) & (t.status == Status.tested) for t in tested], axis=0)
    if not withheld.any():
        return []
    return [f"{withheld.sum():,} genes have negative values, so their fold changes are withheld. Use `pi` instead."]


def _shallow_samples(study: Study, source: Matched) -> list[str]:
    said = []
    for analysis, depths in zip(study.design.analyses, source.depths, strict=True):
        floors, samples = depths.floors[~analysis.small], analysis.samples[~analysis.small]
        order = np.argsort(floors)
        few = order[: max(len(order) // 4, 1) + 1]
        gaps = np.flatnonzero(floors[few][1:] > 3 * floors[few][:-1])
        if len(gaps):
            shallow = order[: gaps[-1] + 1]
            said.append(
                f"{study.design.samples.named(samples[shallow])}{f' in {analysis.split!r}' * bool(analysis.split)} "
                f"is far shallower than the other samples, and lowers the common depth from "
                f"{floors[order[len(shallow)]]:.4g} to {depths.common:.4g}. That moves every PI towards 0.5, and can "
                "cost power. Consider leaving it out."
            )
    return said


def _unmatched_depth(study: Study, tested: list[Tested]) -> list[str]:
    """Zeros stay zeros under any normalisation, so a deeper group outranks a shallower one on sparse genes."""
    inputs = study.inputs
    if study.settings.match_depth is not None or study.holds_counts:
        return []
    mend = f"{inputs.how_to_pass_counts}, or set match_depth=False."
    for t in tested if len(inputs.genes) >= _FEWEST_FEATURES else []:
        if t.levels is not None and (sign := _depth_difference(t, t.levels.y)):
            return [
                f"The values were ranked as given ({study.values}), yet {t.comparison.group!r} differs in {sign}. "
                f"If that is sequencing depth, it makes false positives. {mend}"
            ]
    # Cytometry is logged and scaled too, but has neither many features nor a depth.
    if inputs.rescaled and (len(inputs.genes) >= 10 * _FEWEST_FEATURES or inputs.recorded_depth() is not None):
        return [
            "X has been scaled, regressed, cut down or otherwise changed since it held counts, so it was ranked as "
            f"given, and any difference in sequencing depth remains. {mend}"
        ]
    return []


def _depth_difference(tested: Tested, y: np.ndarray) -> str:
    model = tested.comparison.model
    detected = tested.outcome.detected.sum(axis=1, where=tested.status != Status.masked)
    detected = pool(tested.comparison.sample_of, detected) / model.cells
    inverse = np.linalg.pinv(model.x)
    coef = inverse @ detected
    se = np.sqrt(np.sum((detected - model.x @ coef) ** 2) / model.residual_df * np.sum(inverse**2, axis=1))
    gap = np.abs(coef[model.tested]) / detected.mean()
    if np.any((gap > 0.25) | (gap > 0.05) & (np.abs(coef) > 3 * se)[model.tested]):
        return f"the genes detected per cell, by {gap.max():.0%}"
    # Scaling and residuals hide the zeros, but not their pull on nearly every gene.
    higher = np.mean(inverse[1] @ y > 0)
    if y.shape[1] >= 5 * _FEWEST_FEATURES and abs(higher - 0.5) > 0.25:
        return f"one direction on {max(higher, 1 - higher):.0%} of the genes"
    return ""


def _coarse_permutations(tested: list[Tested]) -> list[str]:
    needs = [(math.ceil(t.fit.smallest_p * len(t.fit.pvals) / _FDR - 1e-9), t.fit) for t in tested if t.fit]
    needed, fit = max(needs, key=lambda pair: pair[0], default=(0, None))
    if fit is None or needed <= 1:
        return []
    unless = f" unless {needed:,} genes reach it" * (needed <= len(fit.pvals))
    return [
        f"The smallest possible permutation p-value is {fit.smallest_p:.2g}, which cannot pass an FDR of {_FDR} among "
        f"{len(fit.pvals):,} genes{unless}. Use method='moderated', or raise n_permutations if the subjects allow."
    ]
