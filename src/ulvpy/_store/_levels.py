"""Each comparison's levels, model and fit, packed into a few flat arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._compare import SampleLevels
from .._design import Model, pairing
from .._models import PARAMETERS, Fit, fit_levels, scale_of
from .._utils.threads import Threads
from ._frames import in_memory, restored, storable

MOST_STORED_LEVELS = 40_000_000  # samples × genes, over all comparisons. Each that is tested takes 16 to 20 bytes.

_BY_LEVEL = {"metric": "f8", "fold": "f4", "shift": "f8", "weights": "f4"}
_BY_GENE = ("mean_pi", "cell_variance", "counting_variance", "slope", "lowest", "count_size", "overdispersion")


@dataclass(frozen=True)
class ComparisonLevels:
    """What the questions that follow a test need of one comparison."""

    levels: SampleLevels
    weights: np.ndarray  # samples × genes, on the scale of log expression
    model: Model
    genes: np.ndarray  # the positions of the tested genes among all
    sample_of: pd.Series  # for the result's samples that take part: the row of the model that each went into
    scale: str  # on which the default models this comparison
    parameters: Mapping[str, np.ndarray]  # of its fit. Formats 1 and 2 have none.

    def fit(self, threads: Threads, scale: str | None = None) -> Fit:
        """The default's stored fit. A new one is made if there is none, or if another scale is asked for."""
        if self.parameters and scale in (None, self.scale):
            return Fit.from_parameters(scale_of(self.levels, self.scale), self.model, self.parameters)
        return fit_levels(self.levels, self.model, scale or self.scale, threads)


@dataclass(frozen=True)
class LevelStore:
    """The stored levels. A comparison is unpacked only when it is asked for."""

    stored: Mapping[str, Any]

    @classmethod
    def of(cls, comparisons: Mapping[str, ComparisonLevels]) -> LevelStore:
        parts = list(comparisons.values())
        index = [_sizes(part) | {"name": name, "scale": part.scale} for name, part in comparisons.items()]
        stored: dict[str, Any] = {
            "index": storable(pd.DataFrame(index)),
            "samples": storable(pd.concat([_sample_rows(part) for part in parts])),
            "members": _flat([part.sample_of.index.to_numpy() for part in parts], "i4"),
            "sample_of": _flat([part.sample_of.to_numpy() for part in parts], "i4"),
            "x": _flat([part.model.x for part in parts], "f8"),
            "column_names": np.array([name for part in parts for name in part.model.names], object),
            "column_scales": _flat([part.model.scales for part in parts], "f8"),
            "genes": _flat([part.genes for part in parts], "i4"),
            "weights": _flat([part.weights for part in parts], _BY_LEVEL["weights"]),
            **{name: _flat([part.parameters[name] for part in parts], "f8") for name in PARAMETERS},
        }
        for name in ("metric", "fold", "shift", "shift_variance", *_BY_GENE):
            if getattr(parts[0].levels, name) is not None:
                stored[name] = _flat([getattr(part.levels, name) for part in parts], _BY_LEVEL.get(name, "f8"))
        return cls(stored)

    def get(self, name: str) -> ComparisonLevels | None:
        """Unpack a comparison: a test's position as text, or "joint " and the name of a split."""
        index = restored(in_memory(self.stored["index"]))
        found = np.flatnonzero(index["name"] == name)
        if not len(found):
            return None
        position = int(found[0])

        def span(*axes: str) -> slice:
            """Where the comparison lies in an entry whose shape these columns of the index give."""
            ends = np.cumsum([0, *np.prod([index[axis] for axis in axes], axis=0)])
            return slice(int(ends[position]), int(ends[position + 1]))

        def piece(entry: str, *axes: str) -> np.ndarray:
            values = np.array(in_memory(self.stored[entry][span(*axes)]))
            return values.reshape([index[axis][position] for axis in axes])

        present = self.stored.keys()
        by_level = {entry: piece(entry, "n_samples", "n_genes").astype(float) for entry in present & _BY_LEVEL.keys()}
        by_gene = {entry: piece(entry, "n_genes") for entry in present & {*_BY_GENE, "shift_variance"}}
        rows = restored(in_memory(self.stored["samples"]).iloc[span("n_samples")])
        model = Model(
            x=piece("x", "n_samples", "n_columns"),
            n_tested=int(index["n_tested"][position]),
            names=tuple(piece("column_names", "n_columns")),
            scales=piece("column_scales", "n_columns"),
            subject=rows["subject_number"].to_numpy(),
            group=rows["group_number"].to_numpy(),
            cells=rows["n_cells"].to_numpy(float),
            random=pairing(rows["subject_number"].to_numpy()),
        )
        weights = by_level.pop("weights")
        per_sample = {entry: rows[entry].to_numpy() for entry in ("per_cell", "per_count")}
        levels = SampleLevels(**by_level, **by_gene, **per_sample)
        members, sample_of = (piece(one, "n_members").astype(int) for one in ("members", "sample_of"))
        scale, genes = index["scale"][position], piece("genes", "n_genes")
        parameters = {entry: piece(entry, f"n_{entry}") for entry in present & {*PARAMETERS}}
        return ComparisonLevels(levels, weights, model, genes, pd.Series(sample_of, members), scale, parameters)


def _sizes(part: ComparisonLevels) -> dict[str, int]:
    n_samples, n_columns = part.model.x.shape
    lists = {"genes": part.genes, "members": part.sample_of, **part.parameters}
    sizes = {f"n_{name}": len(values) for name, values in lists.items()}
    return {"n_samples": n_samples, "n_columns": n_columns, "n_tested": part.model.n_tested, **sizes}


def _sample_rows(part: ComparisonLevels) -> pd.DataFrame:
    of_model = {"n_cells": part.model.cells, "subject_number": part.model.subject, "group_number": part.model.group}
    return pd.DataFrame(of_model | {"per_cell": part.levels.per_cell, "per_count": part.levels.per_count})


def _flat(arrays: Sequence[np.ndarray], dtype: str) -> np.ndarray:
    return np.concatenate([array.ravel() for array in arrays], dtype=dtype, casting="unsafe")
