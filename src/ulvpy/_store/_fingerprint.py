"""What a result keeps of its data, so that a later step can tell whether they are still the same."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Fingerprint:
    """None of it depends on the order of the cells, or on how the matrix is stored."""

    cells: dict[str, str]  # digests of what was read for each cell, by the option or the matrix that it came from
    gene_digests: np.ndarray  # whole numbers, which are zero for a gene that no cell has
    gene_totals: np.ndarray  # weighted sums of counts, which rounding can move; zero for values that are no counts

    def stored(self) -> dict[str, Any]:
        return {
            "cells": np.array(list(self.cells.items()), object),
            "gene_digests": self.gene_digests,
            "gene_totals": self.gene_totals,
        }

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Fingerprint:
        genes = (np.asarray(stored[name]) for name in ("gene_digests", "gene_totals"))
        return cls(dict(stored["cells"].tolist()), *genes)
