"""The command `ulvpy`: an h5ad file in, a table and a volcano plot out."""

from ._run import main

__all__ = ["main"]
