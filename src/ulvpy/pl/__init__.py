"""Plots of a stored result."""

from ._volcano import volcano

__all__ = ["volcano"]
