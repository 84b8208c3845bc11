"""Show and look up the genes of a stored result, by their names or by a column of var."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._store import Result
from ..._utils.messages import counted, listing, not_found, warn
from .._inputs import Columns


@dataclass(frozen=True)
class GeneNames:
    """The names of a result's genes, in its order."""

    shown: pd.Index
    stored: pd.Index  # at the time of the test
    current: pd.Index  # differs from `stored` if var_names were replaced since
    symbols: str | None  # the column of var that `shown` comes from
    gap: str = ""  # says which tested genes var no longer has, so that their symbols are unknown

    @classmethod
    def of(cls, adata: AnnData, key: str, result: Result, gene_symbols: str | None = None) -> GeneNames:
        """The names for showing genes. A gene whose symbol is unknown keeps its name, with a warning."""
        names = cls._read(adata, key, result, gene_symbols)
        if names.gap:
            warn([f"{names.gap} Their names stand in for their symbols."])
        return names

    @classmethod
    def for_matching(
        cls, adata: AnnData, key: str, result: Result, gene_symbols: str | None
    ) -> tuple[list[pd.Index], pd.Index]:
        """Each naming that gene sets may follow, and the new names in var that cannot be traced to their genes.

        Unknown symbols would shrink the sets, so they are refused.
        """
        names = cls._read(adata, key, result, gene_symbols)
        if names.gap:
            raise ValueError(
                f"{names.gap} The sets would lose them. Use the object with all its genes, or name the sets' genes as "
                "the result does, and leave out gene_symbols."
            )
        if gene_symbols is not None:
            return [names.shown], pd.Index([], object)
        return [names.stored, names.current], pd.Index(np.asarray(adata.var_names, object)).difference(names.current)

    @classmethod
    def _read(cls, adata: AnnData, key: str, result: Result, gene_symbols: str | None) -> GeneNames:
        stored = result.genes
        var_names = pd.Index(np.asarray(adata.var_names, object), object)
        current = var_names if _were_renamed(adata, key, result, var_names) else stored
        if gene_symbols is None:
            return cls(stored, stored, current, None)
        symbols = np.full(len(stored), None, object)
        is_lost = np.array(result.table.has_status("tested").any(axis=0))
        tables = [(adata.var, var_names, current)]
        if result.settings.use_raw and adata.raw is not None:
            tables.insert(0, (adata.raw.var, pd.Index(np.asarray(adata.raw.var_names, object), object), stored))
        tables = [table for table in tables if gene_symbols in Columns(table[0])] or tables[-1:]
        for var, names, ours in tables:
            column = Columns(var, "var")[gene_symbols].astype(object).set_axis(names)
            if names.equals(ours):
                is_lost[:] = False
            else:  # A name that either side repeats does not say which gene it is.
                column = column[~names.duplicated(keep=False) & ~names.isin(ours[ours.duplicated()])]
                is_lost &= ~ours.isin(column.index)
                column = column.reindex(ours)
            symbols = np.where(pd.isna(column) | (column == ""), symbols, column)
        # A gene without a symbol keeps its name.
        shown = [name if symbol is None else str(symbol) for name, symbol in zip(stored, symbols, strict=True)]
        gap = (
            f"{gene_symbols!r} is unknown for {counted(int(is_lost.sum()), 'tested gene')} that var no longer has "
            f"under a unique name: {listing(stored[is_lost], 3)}."
        )
        return cls(pd.Index(shown, object), stored, current, gene_symbols, gap if is_lost.any() else "")

    def beside_names(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Number a table that is indexed by its genes' positions, and add their symbols after its column `names`."""
        genes, rows = rows.index, rows.reset_index(drop=True)
        if self.symbols is not None:
            name = f"{self.symbols}_var" if self.symbols in rows else self.symbols
            rows.insert(list(rows).index("names") + 1, name, self.shown.to_numpy(object)[genes])
        return rows

    def find(self, gene: str) -> int:
        """The position of a gene, by any of its names."""
        for names in (self.shown, self.stored, self.current):
            found = np.flatnonzero(names == gene) if isinstance(gene, str) else np.empty(0, int)
            if len(found) == 1:
                return int(found[0])
            if len(found):
                advice = "Call adata.var_names_make_unique(), and test again."
                if self.stored[found].is_unique:
                    advice = f"Ask for one of {listing(self.stored[found])}."
                raise ValueError(f"{len(found)} genes are named {gene!r}. {advice}")
        raise KeyError(not_found(gene, "a gene", self.shown))

    def in_data(self, position: int, genes: pd.Index) -> int:
        """Where a gene of the result is among the genes that the matrix has now."""
        if genes.equals(self.stored) or genes.equals(self.current):
            return position
        found = np.flatnonzero(genes == self.stored[position])
        if len(found) != 1:
            raise KeyError(
                f"{self.stored[position]!r} was tested, but the matrix no longer has one gene of that name. "
                "Its genes were subset or renamed. Run the test again on this object."
            )
        return int(found[0])


def _were_renamed(adata: AnnData, key: str, result: Result, var_names: pd.Index) -> bool:
    """Whether var has the tested genes in their order under other names. The values in varm show that."""
    if result.settings.use_raw or len(var_names) != len(result.genes) or var_names.equals(result.genes):
        return False
    main = adata.varm.get(key)
    if not isinstance(main, pd.DataFrame):
        return False
    scores = [name for name in main.columns if str(name).endswith("scores")]
    return bool(scores) and np.array_equal(main[scores[0]], result.table.column("scores")[0], equal_nan=True)
