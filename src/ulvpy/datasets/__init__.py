"""Simulated and published data with several subjects per condition."""

from ulvpy.datasets._simulate import simulate

__all__ = ["simulate"]
