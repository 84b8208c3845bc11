"""`method="moderated"`: test on the scale that suits the values, and report on the metric's scale too."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._compare import SampleLevels
from ..._design import Model
from ..._utils.threads import Threads
from .._fit import Coefficients, Fit, ModeratedFit, Options
from ._moderated import fit_moderated, linear_coefficients
from ._scales import FoldScale, LinearScale, RankScale, Scale
from ._variances import learn_variances


def fit(levels: SampleLevels, model: Model, options: Options, threads: Threads) -> Fit:
    """Test the tested columns."""
    scale = scale_of(levels, options.scale)
    moderated, variances = fit_moderated(scale, model, threads, options.lfc_threshold * np.log(2) * model.scales[1])
    on_metric = scale_of(levels, "metric")
    if options.scale == "metric":
        coefficients = moderated.coefficients
    else:
        coefficients = linear_coefficients(on_metric.y, scale, variances, model, threads)
    coefficients = _in_units(coefficients, on_metric.unit)
    if options.scale in ("metric", "shift"):
        moderated = replace(moderated, coefficients=_in_units(moderated.coefficients, scale.unit))
    components = {"var_subject": moderated.subject_variance * on_metric.unit**2}
    return Fit(moderated.test, coefficients, components, moderated=moderated)


def fit_fold_levels(levels: SampleLevels, model: Model, threads: Threads) -> ModeratedFit:
    """Fit the fold levels, for the fold changes beside another test."""
    return fit_moderated(scale_of(levels, "fold"), model, threads)[0]


def level_weights(levels: SampleLevels, model: Model, scale_name: str, threads: Threads) -> np.ndarray:
    """The samples × genes weights that the default would give these levels."""
    scale = scale_of(levels, scale_name)
    return learn_variances(scale, model, threads).weights(scale.noise)


def scale_of(levels: SampleLevels, name: str) -> Scale:
    """Prepare the levels for a fit on one scale."""
    if name == "fold":
        return FoldScale.of(levels.fold, levels.count_size, levels.overdispersion, levels.per_cell, levels.per_count)
    if name == "rank":
        return RankScale.of(levels)
    if name == "shift":
        assert levels.shift is not None
        assert levels.shift_variance is not None
        unit = np.sqrt(levels.shift_variance)
        return LinearScale.of(levels.shift, np.outer(levels.per_cell, levels.shift_variance), unit, levels)
    noise = np.outer(levels.per_cell, levels.cell_variance - levels.counting_variance)
    noise += np.outer(levels.per_count, levels.counting_variance)
    return LinearScale.of(levels.metric, noise, levels.slope, levels)


def _in_units(coefficients: Coefficients, unit: np.ndarray) -> Coefficients:
    return coefficients._replace(estimate=coefficients.estimate * unit, se=coefficients.se * unit)
