"""Simulated and published data with several subjects per condition."""

from ulvpy.datasets._covid_cd8 import covid_cd8
from ulvpy.datasets._kang_bcells import kang_bcells
from ulvpy.datasets._simulate import simulate

__all__ = ["covid_cd8", "kang_bcells", "simulate"]
