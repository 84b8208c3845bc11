"""How functions are compiled. All are serial: numba's `prange` survives neither forks nor concurrent callers."""

from __future__ import annotations

from functools import partial
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_compiled: Any = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)
# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz"}

kernel = _compiled(cache=True, nogil=True)
vector_kernel = _compiled(cache=True, nogil=True, fastmath=_REORDER)
# Only kernels call these. Without a wrapper for Python they compile sooner.
helper = _compiled(no_cpython_wrapper=True)
vector_helper = _compiled(no_cpython_wrapper=True, fastmath=_REORDER)


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address, word = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, into every cache, as data

    return numba.void(array, numba.intp), emit


# `prefetch(array, index)` asks the processor for an element that will be read soon. An index past the end is harmless.
prefetch: Any = _prefetch
