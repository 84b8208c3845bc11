"""Return to the data of a stored result, for what is too large to store: pairs, levels and shuffles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from anndata import AnnData

from ._compare import Levels, Status
from ._design import Analysis, Comparison
from ._inputs import read_inputs
from ._messages import not_found
from ._results import Result
from ._study import Study, open_study

_MEND = "Run the test again on this object, or keep its values in a layer and name that."


@contextmanager
def reopen(adata: AnnData, result: Result, n_jobs: int | None = None) -> Iterator[Study]:
    """Set the study up again, and make sure that it has the same samples and depth."""
    with open_study(read_inputs(adata, result.settings), result.settings, n_jobs) as study:
        depths = [study.common_depth(a) for a in study.design.analyses for _ in a.comparisons]
        tests, used = result.table.tests, result.samples["n_cells"][result.samples["used"]]
        cells = np.concatenate([analysis.cells for analysis in study.design.analyses])
        if sorted(cells) != sorted(used) or len(depths) != len(tests):
            raise ValueError(f"The cells or their labels have changed since the test was run. {_MEND}")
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
    raise ValueError(f"The labels have changed since the test was run. {_MEND}")


def check_unchanged(result: Result, position: int, genes: Sequence[str], levels: Levels) -> None:
    """Make sure that these levels are the ones that were tested."""
    if "checksum" in result.table.columns:
        stored = result.table.column("checksum")[position, [gene_position(result.genes, gene) for gene in genes]]
        if not np.all(np.isnan(stored) | np.isclose(levels.checksum(), stored, rtol=1e-4, atol=0)):
            raise ValueError(f"The values have changed since the test was run. {_MEND}")


def unmasked(study: Study, result: Result) -> np.ndarray:
    """The genes that the stored call was asked to test."""
    asked = result.table.status[0] != Status.masked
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
