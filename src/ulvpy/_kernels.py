"""How functions are compiled. All are serial: numba's `prange` survives neither forks nor concurrent callers."""

from __future__ import annotations

from functools import partial
from typing import Any

import numba

_compiled: Any = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)
# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz"}

kernel = _compiled(cache=True, nogil=True)
vector_kernel = _compiled(cache=True, nogil=True, fastmath=_REORDER)
# Only kernels call these. Without a wrapper for Python they compile sooner.
helper = _compiled(no_cpython_wrapper=True)
vector_helper = _compiled(no_cpython_wrapper=True, fastmath=_REORDER)
