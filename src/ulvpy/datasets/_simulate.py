"""A simulated case-control study with known truth."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ._template import resample
from ._zinb import Parameters, builtin_parameters, unit_lognormal

_VALUES_PER_BLOCK = 1 << 20
_CELL_TYPE_SD, _CELL_DEPTH_SD = 0.7, 0.3
# Leaves room for the spread of counts around their mean within int32.
_MAX_MEAN = 1e7


def simulate(
    n_subjects: int | tuple[int, int] = 5,
    n_cells: int | tuple[int, int] = 100,
    n_genes: int = 1000,
    *,
    fold_change: float = 2.0,
    changed_share: float = 0.1,
    covariate_effect: float | Sequence[float] | np.ndarray = 0.0,
    n_cell_types: int = 1,
    depth: tuple[float, float] = (1.0, 1.0),
    like: AnnData | None = None,
    sample_key: str | None = None,
    random_state: int | np.random.Generator | None = 0,
) -> AnnData:
    """Simulate the counts of a case-control study, as in the ULV paper (equations 7 to 10).

    For each gene, subject and cell, a mean is drawn from N(μ, σ²), and the count from a zero-inflated
    negative binomial with that mean, dispersion φ and dropout rate z.

    Parameters
    ----------
    n_subjects
        Subjects per group, or ``(cases, controls)``.
    n_cells
        Cells per subject, or ``(low, high)`` to draw each subject's number uniformly, ends included.
    n_genes
        Number of genes.
    fold_change
        The ratio of the higher group's mean to the lower group's in a changed gene; at least 1.
    changed_share
        The share of genes that change. Half are higher in cases, and half in controls.
    covariate_effect
        β of equation 10: the change in log mean per unit of ``obs["covariate"]``, as one number or one per
        gene. One number moves all genes alike, which normalising by total counts undoes.
    n_cell_types
        Number of cell types, which share each subject's cells evenly. They differ in their genes' levels,
        and have the same changed genes.
    depth
        Relative sequencing depth of ``(cases, controls)``.
    like
        Real counts, in ``X``, from which to estimate and resample the parameters. Each simulated gene
        takes after one real gene. Without it, the parameters resemble droplet UMI data.
    sample_key
        The column of ``like.obs`` that names the subjects.
    random_state
        Seed or generator.

    Returns
    -------
    AnnData
        ``X``
            Integer counts, as a CSR matrix.
        ``obs``
            ``subject``, ``condition`` ("control" or "case"), ``covariate``, ``cell_type``, and ``depth``,
            the cell's true size factor.
        ``var``
            ``changed``, ``log2_fold_change`` (case over control, at equal depth and covariate), and with
            `like` the name of the ``source_gene``.

    Notes
    -----
    Equation 7 can draw a negative mean, so its draws are clipped to [0, 2μ]. Equation 9 is applied to the
    lower group of each changed gene; where it gives no positive dispersion, its Poisson limit is used.
    Both rules leave the expected counts, and so the fold change, exact.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate(n_subjects=(4, 3), n_cells=20, n_genes=50, changed_share=0.2)
    >>> adata.shape
    (140, 50)
    >>> int(adata.var["changed"].sum())
    10
    """
    n_cases, n_controls = (_whole(n, "n_subjects") for n in _pair(n_subjects, "n_subjects", "cases, controls"))
    fewest, most = (_whole(n, "n_cells") for n in _pair(n_cells, "n_cells", "low, high"))
    n_genes, n_cell_types = _whole(n_genes, "n_genes"), _whole(n_cell_types, "n_cell_types")
    case_depth, control_depth = (_finite(d, "depth") for d in _pair(depth, "depth", "cases, controls"))
    slopes = np.asarray(covariate_effect)
    if slopes.dtype.kind not in "iuf" or slopes.shape not in ((), (n_genes,)) or not np.isfinite(slopes).all():
        raise ValueError(f"`covariate_effect` must be a finite number, or one for each of the {n_genes} genes.")
    if fewest > most:
        raise ValueError(f"`n_cells` must be (low, high) with low <= high, not {n_cells!r}.")
    if n_cell_types > fewest:
        raise ValueError(f"`n_cell_types` is {n_cell_types}, but a subject may have only {fewest} cell(s).")
    if min(case_depth, control_depth) <= 0:
        raise ValueError(f"`depth` must be positive, not {depth!r}.")
    if _finite(fold_change, "fold_change") < 1:
        raise ValueError(f"`fold_change` must be at least 1, not {fold_change}: genes move both up and down.")
    if not 0 <= _finite(changed_share, "changed_share") <= 1:
        raise ValueError(f"`changed_share` must be between 0 and 1, not {changed_share}.")
    if (like is None) != (sample_key is None):
        raise ValueError("`like` and `sample_key` go together: real counts, and their column of subjects.")
    try:
        rng = np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"`random_state` must be a non-negative integer, a Generator or None, not {random_state!r}."
        ) from error

    is_case = np.repeat([False, True], [n_controls, n_cases])
    covariate = np.concatenate([np.linspace(-1, 1, n_controls), np.linspace(-0.9, 1.1, n_cases)])
    sizes = rng.integers(fewest, most, len(is_case), endpoint=True)
    var = pd.DataFrame(index=_numbered("gene", n_genes))
    if like is None or sample_key is None:
        parameters = builtin_parameters(len(is_case), n_genes, rng)
        depths = unit_lognormal(_CELL_DEPTH_SD, sizes.sum(), rng)
    else:
        genes, parameters, depths = resample(like, sample_key, len(is_case), n_genes, sizes.sum(), rng)
        var["source_gene"] = like.var_names[genes].to_numpy()

    n_changed = round(changed_share * n_genes) if fold_change > 1 else 0
    direction = _directions(parameters, n_changed, rng)
    var.insert(0, "changed", direction != 0)
    var.insert(1, "log2_fold_change", direction * np.log2(fold_change))

    subject = np.repeat(np.arange(len(is_case)), sizes)
    depths *= np.where(is_case, case_depth, control_depth)[subject]
    type_sizes = (sizes[:, None] + np.arange(n_cell_types)[::-1]) // n_cell_types
    type_levels = np.vstack([np.ones(n_genes), unit_lognormal(_CELL_TYPE_SD, (n_cell_types - 1, n_genes), rng)])
    with np.errstate(over="ignore", invalid="ignore"):
        parameters = parameters.scaled(np.exp(np.outer(covariate, slopes)))
        highest = (parameters.mean * type_levels.max(axis=0)).max() * depths.max()
    if not highest <= _MAX_MEAN:
        raise ValueError(f"Mean counts would exceed {_MAX_MEAN:,.0f}. Lower `depth` or `covariate_effect`.")

    blocks = []
    depths_by_sample = iter(np.split(depths, np.cumsum(type_sizes)[:-1]))
    cells_per_block = max(_VALUES_PER_BLOCK // n_genes, 1)
    for index, case in enumerate(is_case):
        divisor = np.where(direction == (-1 if case else 1), fold_change, 1.0)
        for level in type_levels:
            model = parameters.of_subject(index).scaled(level).lowered(divisor)
            sample_depths = next(depths_by_sample)
            for start in range(0, len(sample_depths), cells_per_block):
                counts = model.draw(sample_depths[start : start + cells_per_block], rng)
                blocks.append(sparse.csr_matrix(counts, dtype=np.int32))

    names = _numbered("control", n_controls) + _numbered("case", n_cases)
    cell_type = np.repeat(np.tile(np.arange(n_cell_types), len(is_case)), type_sizes.ravel())
    obs = pd.DataFrame(
        {
            "subject": pd.Categorical.from_codes(subject, names),
            "condition": pd.Categorical.from_codes(is_case[subject].astype(int), ["control", "case"]),
            "covariate": covariate[subject],
            "cell_type": pd.Categorical.from_codes(cell_type, _numbered("type", n_cell_types)),
            "depth": depths,
        },
        index=_numbered("cell", len(subject)),
    )
    return AnnData(sparse.vstack(blocks, format="csr"), obs=obs, var=var)


def _directions(parameters: Parameters, n_changed: int, rng: np.random.Generator) -> np.ndarray:
    """Mark random genes as up (1) or down (-1) in cases."""
    level = (parameters.mean * (1 - parameters.dropout)).mean(axis=0)
    changed = rng.choice(len(level), n_changed, replace=False)
    changed = changed[np.argsort(-level[changed], kind="stable")]
    direction = np.zeros(len(level), dtype=int)
    # Genes of similar level move in opposite ways, so that the change hardly shifts the cells' totals,
    # which would make unchanged genes differ after normalisation.
    for start in range(0, n_changed, 2):
        pair = changed[start : start + 2]
        surplus = direction[changed[:start]] @ level[changed[:start]]
        sign = -np.sign(surplus) if surplus else rng.choice([-1, 1])
        direction[pair] = [sign, -sign][: len(pair)]
    return direction


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}_{number}" for number in range(count)]


def _pair(value: Any, name: str, meaning: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list | np.ndarray):
        return value, value
    if np.shape(value) != (2,):
        raise ValueError(f"`{name}` must be one number or the pair ({meaning}), not {value!r}.")
    return value[0], value[1]


def _whole(value: Any, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"`{name}` takes whole numbers, not {value!r}.")
    if int(value) < 1:
        raise ValueError(f"`{name}` must be at least 1, not {value}.")
    return int(value)


def _finite(value: Any, name: str) -> float:
    if not isinstance(value, Real):
        raise TypeError(f"`{name}` takes numbers, not {value!r}.")
    if not np.isfinite(float(value)):
        raise ValueError(f"`{name}` must be finite, not {value}.")
    return float(value)
