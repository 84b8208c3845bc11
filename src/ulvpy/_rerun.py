"""Return to the data of a stored result, for what is too large to store: pairs, levels and shuffles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
from anndata import AnnData

from ._compare import Levels, Status
from ._design import Analysis, Comparison
from ._inputs import read_inputs
from ._messages import not_found
from ._results import Result
from ._study import Study, layout_of, open_study
from ._values import CannotMatchError

_SPOT_CHECKS = 32
_AGAIN = "Run the test again on this object."
_MEND = f"{_AGAIN} If you go on to transform X, test a layer."


@contextmanager
def reopen(adata: AnnData, result: Result, n_jobs: int | None = None) -> Iterator[Study]:
    """Set the study up again, and make sure that it has the same samples and depth."""
    # The stored decision stands, even if a later release would judge the values otherwise.
    settings = replace(result.settings, match_depth=result.depth_matched)
    with ExitStack() as stack:
        try:
            study = stack.enter_context(open_study(read_inputs(adata, settings), settings, n_jobs))
        except CannotMatchError:
            raise ValueError(f"The values have changed since the test was run, and hold no counts. {_MEND}") from None
        design, tests = study.design, result.table.tests
        depths = [study.common_depth(a) for a in design.analyses for _ in a.comparisons]
        stored = result.samples.loc[result.samples["used"], ["split", "subject", "group", "n_cells"]]
        found = {
            (analysis.split, design.samples.subject[sample], design.labels[sample], cells)
            for analysis in design.analyses
            for sample, cells in zip(analysis.samples, analysis.cells, strict=True)
        }
        if found != set(stored.itertuples(index=False, name=None)) or len(depths) != len(tests):
            raise ValueError(f"The cells or their labels have changed since the test was run. {_AGAIN}")
        if not np.allclose(depths, tests["common_depth"], rtol=1e-6, equal_nan=True):
            raise ValueError(f"The values or the genes have changed since the test was run. {_MEND}")
        yield study


def comparison_at(study: Study, result: Result, position: int) -> tuple[Analysis, Comparison]:
    """Find a stored test in the study."""
    test = result.table.tests.iloc[position]
    for analysis in study.design.analyses:
        for comparison in analysis.comparisons:
            if (analysis.split, comparison.group) == (test["split"], test["group"]):
                return analysis, comparison
    raise ValueError(f"The labels have changed since the test was run. {_AGAIN}")


def check_unchanged(result: Result, position: int, genes: Sequence[str], levels: Levels) -> None:
    """Make sure that these levels are the ones that were tested."""
    if "checksum" in result.table.columns:
        stored = result.table.column("checksum")[position, [gene_position(result.genes, gene) for gene in genes]]
        if not np.all(np.isnan(stored) | np.isclose(levels.checksum(), stored, rtol=1e-4, atol=0)):
            raise ValueError(f"The values have changed since the test was run. {_MEND}")


def spot_check(study: Study, result: Result, position: int) -> None:
    """Make sure, on a few genes, that the values are those of a stored test."""
    analysis, comparison = comparison_at(study, result, position)
    genes, stored = study.inputs.genes, result.genes
    tested = stored[result.table.has_status("tested")[position] & ~stored.duplicated(keep=False)]
    wanted = genes.isin(tested) & ~genes.duplicated(keep=False)
    wanted[np.flatnonzero(wanted)[_SPOT_CHECKS:]] = False
    if not wanted.any():
        return
    task, analyses = layout_of(comparison, study.settings).levels, study.design.analyses
    outcomes = study.run([[task] * (a is analysis) for a in analyses], wanted, min_pct=0)
    outcome = next(outcome for outcome, a in zip(outcomes, analyses, strict=True) if a is analysis)
    if (outcome.status[wanted] != Status.tested).any():
        raise ValueError(f"The values have changed since the test was run. {_MEND}")
    check_unchanged(result, position, genes[wanted], outcome.results[0])


def unmasked(study: Study, result: Result) -> np.ndarray:
    """The genes that the stored call was asked to test."""
    asked = ~result.table.has_status("masked")[0]
    genes = study.inputs.genes
    return asked if genes.equals(result.genes) else genes.isin(result.genes[asked])


def gene_position(genes: Sequence[str], gene: str) -> int:
    """Find a gene by its name."""
    found = np.flatnonzero(np.asarray(genes, object) == gene) if isinstance(gene, str) else []
    if len(found) > 1:
        raise ValueError(f"{len(found)} genes are named {gene!r}. Call adata.var_names_make_unique(), and test again.")
    if not len(found):
        raise KeyError(not_found(gene, "a gene", genes))
    return int(found[0])
