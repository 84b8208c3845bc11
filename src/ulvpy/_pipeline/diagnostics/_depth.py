"""Signs that sequencing depth still affects a result."""

from __future__ import annotations

import numpy as np

from ..._compare import Matched, Status
from ..._design import Model
from ..._utils.messages import in_split, phrases
from .._study import Study, Tested

_FEWEST_FEATURES = 20  # With fewer, a difference in detection may well be biology.
FEWEST_GENES = 100  # for a shared direction to mean anything
TRANSCRIPTOME = 200  # Cytometry is logged and scaled too, but has neither so many features nor a depth.


def notes_on_shallow_samples(study: Study) -> list[str]:
    """Name the few samples that set a common depth far below what the others allow."""
    if not isinstance(study.source, Matched):
        return []
    notes, design = [], study.design
    for split, depth in zip(design.splits, study.source.depths, strict=True):
        floors, samples = depth.floors[~split.small], split.samples[~split.small]
        order = np.argsort(floors)
        lowest = floors[order[: max(len(order) // 4, 1) + 1]]
        gaps = np.flatnonzero(lowest[1:] > 3 * lowest[:-1])
        if len(gaps):
            n_shallow = gaps[-1] + 1
            names = phrases(design.samples.describe(sample) for sample in samples[order[:n_shallow]])
            notes.append(
                f"The cells of {names} are far shallower than the others, and lower the common depth from "
                f"{lowest[n_shallow]:.4g} to {depth.common:.4g}. That moves every PI towards 0.5, and can cost power. "
                "Consider leaving them out."
            )
    return notes


def notes_on_lost_counts(study: Study) -> list[str]:
    """Say so if the values were made from counts that cannot be recovered."""
    inputs = study.inputs
    if not _may_hide_depth(study) or study.values.notes or not (inputs.was_transformed or study.values.is_normalised):
        return []
    if len(inputs.genes) < TRANSCRIPTOME and inputs.recorded_depths() is None:
        return []
    return [
        f"The counts cannot be read back from {inputs.name}, as after scaling, regression or TPM. So it was ranked as "
        f"given, and any difference in sequencing depth remains. {inputs.how_to_pass_counts}, or set match_depth=False."
    ]


def notes_on_depth_effect(study: Study, tested: Tested) -> list[str]:
    """Zeros stay zeros under any normalisation, so a deeper group outranks a shallower one on sparse genes."""
    if isinstance(study.source, Matched):
        return _after_matching(study.source, tested)
    if not _may_hide_depth(study) or len(study.inputs.genes) < _FEWEST_FEATURES:
        return []
    sign = _sign_of_unequal_depth(tested)
    if not sign:
        return []
    return [
        f"The values were ranked as given ({study.values.description}), yet in the comparison "
        f"{tested.comparison.description!r}{in_split(tested.split.name)} the samples differ in {sign}. If that is "
        f"sequencing depth, it makes false positives. {study.inputs.ways_out}"
    ]


def _may_hide_depth(study: Study) -> bool:
    return not study.is_matched and study.settings.match_depth is None and not study.values.encoding.kind


def _after_matching(source: Matched, tested: Tested) -> list[str]:
    """Warn if the groups differ in depth, and most genes still lean the same way."""
    levels, model = tested.levels, tested.comparison.model
    if model.n_tested > 1 or len(levels.slope) < FEWEST_GENES:
        return []
    sizes = per_cell(tested, source.depths[tested.split_index].mean_sizes * tested.split.cells)
    depth_gap = sample_effects(model, np.log(sizes))[0].item()
    leaning = np.mean(np.linalg.pinv(model.x)[model.tested.start] @ levels.metric * np.sign(depth_gap) > 0)
    lean, se = sample_effects(model, np.median(levels.metric / np.maximum(levels.metric.std(axis=0), 1e-300), axis=1))
    if abs(depth_gap) < np.log(1.25) or abs(leaning - 0.5) < 0.15 or abs(lean.item()) < 3 * se.item():
        return []
    return [
        f"An effect of depth seems to remain after matching{in_split(tested.split.name)}. In the comparison "
        f"{tested.comparison.description!r}, depth differs {np.exp(abs(depth_gap)):.2g}-fold, and {leaning:.0%} of the "
        "genes are higher on the deeper side. The values may have been corrected or scaled by gene, or the size "
        "factors may be wrong. Check them, and treat small changes with caution."
    ]


def _sign_of_unequal_depth(tested: Tested) -> str:
    levels, model = tested.levels, tested.comparison.model
    detected = per_cell(tested, tested.genes.detected.sum(axis=1, where=tested.status != Status.masked))
    effects, se = sample_effects(model, detected)
    gaps = np.abs(effects) / detected.mean()
    if np.any((gaps > 0.25) | ((gaps > 0.05) & (np.abs(effects) > 3 * se))):
        return f"the genes detected per cell, by {gaps.max():.0%}"
    # Scaling and residuals hide the zeros, but not their effect on nearly every gene.
    higher = np.mean(np.linalg.pinv(model.x)[model.tested.start] @ levels.tested > 0)
    if len(levels.slope) >= FEWEST_GENES and abs(higher - 0.5) > 0.25:
        return f"one direction on {max(higher, 1 - higher):.0%} of the genes"
    return ""


def per_cell(tested: Tested, totals: np.ndarray) -> np.ndarray:
    """Turn sums over the split's samples into means over the cells of the comparison's."""
    used = tested.comparison.sample_of >= 0
    return np.bincount(tested.comparison.sample_of[used], totals[used]) / tested.comparison.model.cells


def sample_effects(model: Model, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares coefficients of the tested columns for one number a sample, and their errors."""
    inverse = np.linalg.pinv(model.x)
    coefficients = inverse @ values
    variance = np.sum((values - model.x @ coefficients) ** 2) / model.residual_df
    return coefficients[model.tested], np.sqrt(variance * np.sum(inverse[model.tested] ** 2, axis=1))
