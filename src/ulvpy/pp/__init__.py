"""Preprocessing: normalisations that scanpy lacks."""

from ulvpy.pp._clr import clr
from ulvpy.pp._pooling import pooling_size_factors

__all__ = ["clr", "pooling_size_factors"]
