"""Judge an analysis by running it on shuffled labels (the paper's Fig. 4d)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._design import Comparison
from .._pipeline import Tested, reopened_study, stage_one, stage_two
from .._store import DEFAULT_KEY, check_writable, read_result, write_extra
from .._utils import limits
from .._utils.checks import check_whole, is_number

_LEVELS_AT_A_TIME = 2**24
_ATTEMPTS = 200


def permutation_check(
    adata: AnnData,
    *,
    key: str = DEFAULT_KEY,
    n_permutations: int = 100,
    alphas: float | Sequence[float] = (0.001, 0.005, 0.01, 0.05, 0.1),
    random_state: int | None = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Run a stored analysis again with the subjects' labels shuffled, and count the false positives.

    Labels move between subjects, or within them where they are paired. Covariates stay with their subjects, and
    are adjusted for in every run. So their effects on expression remain, while the shuffled label has none. A
    shuffle that gives the real labels again, or that the covariates fully explain, is drawn anew.

    Real differences between the groups remain in the data as variation between subjects. Where they are many
    and strong, the observed rates can fall below the nominal ones. With few subjects they can also raise the
    smallest rates, since some shuffles nearly repeat the real labels.

    Parameters
    ----------
    adata
        The object on which the analysis was run.
    key
        Where its result is stored.
    n_permutations
        The number of shuffles of each comparison.
    alphas
        The nominal error rates.
    random_state
        The seed of the shuffles.
    n_jobs
        Threads. `None` uses the cores available to the process.

    Returns
    -------
    pandas.DataFrame
        A row for each comparison and rate, with `nominal`, `observed` (the mean share of tested genes with a
        p-value at or below it) and its `se` over the shuffles. It is also kept in ``uns[key]``, for
        :func:`ulvpy.pl.calibration`.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate(fold_change=1)
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> rates = ulvpy.tl.permutation_check(adata, n_permutations=20, alphas=0.05)
    >>> bool(0.03 < rates["observed"].item() < 0.065)
    True
    """
    check_writable(adata, key)
    check_whole("n_permutations", n_permutations, 2)
    limits.enforce(n_permutations, limits.SHUFFLES, "shuffles", "Lower n_permutations.")
    if random_state is not None:
        check_whole("random_state", random_state, 0)
    given = np.atleast_1d(np.asarray(alphas, object))
    if not len(given) or not all(is_number(alpha) and 0 < alpha < 1 for alpha in given):
        raise ValueError(f"alphas must lie between 0 and 1, not {alphas!r}.")
    nominal = given.astype(float)
    result, rng = read_result(adata, key), np.random.default_rng(random_state)
    shares = defaultdict(list)
    with reopened_study(adata, result, n_jobs) as study:
        comparisons = [(index, one) for index, split in enumerate(study.design.splits) for one in split.comparisons]
        n_levels = len(study.unmasked) * sum(len(one.model.x) for _, one in comparisons)
        at_a_time = max(_LEVELS_AT_A_TIME // n_levels, 1)
        for done in range(0, n_permutations, at_a_time):
            runs = range(min(at_a_time, n_permutations - done))
            shuffles = [(index, _shuffled(one, rng)) for index, one in comparisons for _ in runs]
            for _, compared in stage_one(study, shuffles, study.unmasked):
                tested = stage_two(study, compared, with_fold_changes=False)
                if isinstance(tested, Tested):
                    test = tested.split.name, tested.comparison.group, tested.comparison.reference
                    shares[test].append(np.mean(tested.outcome.test.pvals[:, None] <= nominal, axis=0))
    if not shares:
        raise ValueError("No gene was tested, so there are no false positives to count.")
    rows = []
    for test, by_shuffle in shares.items():
        for alpha, observed in zip(nominal, np.transpose(by_shuffle), strict=True):
            rows.append((*test, alpha, observed.mean(), observed.std(ddof=1) / np.sqrt(len(observed)), len(observed)))
    rates = pd.DataFrame(rows, columns=["split", "group", "reference", "nominal", "observed", "se", "n_permutations"])
    rates = rates if result.settings.split_by else rates.drop(columns="split")
    write_extra(adata, key, "permutation_check", rates)
    return rates


def _shuffled(comparison: Comparison, rng: np.random.Generator) -> Comparison:
    for _ in range(_ATTEMPTS):
        if shuffled := comparison.shuffled(rng):
            return shuffled
    raise ValueError(f"The labels of {comparison.group!r} cannot be shuffled: there are too few subjects.")
