"""Set the study of a stored result up again."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np
from anndata import AnnData

from ..._design import Comparison
from ..._store import Result, Settings
from ..._utils.checks import check_jobs
from .._inputs import Columns, read_inputs
from .._study import Study
from .._values import CannotMatchError
from ..run import open_study
from ._legacy import check_without_fingerprint
from ._unchanged import AGAIN, check_unchanged, tested_references, values_changed


@dataclass(frozen=True)
class Reopened(Study):
    """A study whose data are those of a stored result. Its genes and splits may be in another order."""

    in_result: np.ndarray  # where each gene of the matrix is in the result, or -1
    unmasked: np.ndarray  # the genes of the matrix that the stored call was asked to test


@contextmanager
def reopened_study(
    adata: AnnData, result: Result, n_jobs: int | None = None, *, needs_all_genes: bool = True
) -> Iterator[Reopened]:
    """Set the study up again, and make sure that it has the data that were tested."""
    check_jobs(n_jobs)
    references = tested_references(Columns(adata.obs), result)
    # The stored decision stands, even if a later release would judge the values otherwise.
    settings = replace(result.settings, match_depth=result.depth_matched, reference_levels=references)
    with ExitStack() as stack:
        try:
            study = _checked_study(stack, adata, result, settings, n_jobs, needs_all_genes)
        except ValueError:
            if settings.encoding is None or not result.depth_matched:
                raise
            study = None
        if study is None:
            # The stored encoding no longer gives the counts that were tested. The matrix may have been normalised
            # since, which is harmless if the very same counts can still be read from it.
            stack.close()
            settings = replace(settings, encoding=None, values=None)
            study = _checked_study(stack, adata, result, settings, n_jobs, needs_all_genes)
        yield study


def _checked_study(
    stack: ExitStack, adata: AnnData, result: Result, settings: Settings, n_jobs: int | None, needs_all_genes: bool
) -> Reopened:
    try:
        study = stack.enter_context(open_study(read_inputs(adata, settings), settings, n_jobs))
    except CannotMatchError:
        raise ValueError(f"The matrix holds no counts any more. {values_changed()}") from None
    except (KeyError, TypeError, ValueError) as error:
        cause = error.args[0] if isinstance(error, KeyError) else error
        raise ValueError(
            "The test cannot be set up again, as happens when the data have changed since the test was run. "
            f"{cause} {AGAIN}"
        ) from error
    if result.fingerprint is None:
        in_result = check_without_fingerprint(study, result, needs_all_genes)
    else:
        in_result = check_unchanged(study, result, result.fingerprint, needs_all_genes)
    unmasked = (in_result >= 0) & ~result.table.has_status("masked")[0][in_result]
    return Reopened(**vars(study), in_result=in_result, unmasked=unmasked)


def comparison_at(study: Study, result: Result, position: int) -> tuple[int, Comparison]:
    """Find a stored test in its reopened study: the index of its split, and its comparison."""
    test = result.table.tests.iloc[position]
    index = [split.name for split in study.design.splits].index(test["split"])
    return index, next(one for one in study.design.splits[index].comparisons if one.group == test["group"])
