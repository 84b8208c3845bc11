"""How functions are compiled. All are serial: numba's `prange` survives neither forks nor concurrent callers."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

from .messages import logger

if getattr(numba.config, "DISABLE_JIT", False):
    raise RuntimeError("ulvpy needs numba's compiler, and NUMBA_DISABLE_JIT turns it off. Unset that variable.")

_compiled: Any = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)
# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz"}
_kernels: dict[int, Any] = {}  # by their id
_uncached: list[str] = []  # the kernels for which numba found no folder
_FILES = sorted(Path(__file__).parents[1].rglob("*.py"))
_SOURCE = hashlib.sha256(b"".join(path.read_bytes() for path in _FILES)).digest()


def _kernel(function: Callable[..., Any], **options: Any) -> Any:
    try:
        compiled = _compiled(function, cache=True, nogil=True, **options)
        # numba checks only a kernel's own file, and would go on running old helpers and constants from other files.
        index = compiled._cache._cache_file
        index._source_stamp = (index._source_stamp, _SOURCE)
    except (RuntimeError, AttributeError):  # No folder is writable, or numba keeps its cache in another way.
        _uncached.append(function.__name__)
        compiled = _compiled(function, nogil=True, **options)
    _kernels[id(compiled)] = compiled
    return compiled


kernel: Any = _kernel
vector_kernel: Any = partial(_kernel, fastmath=_REORDER)
# Only kernels call these. Without a wrapper for Python they compile sooner.
helper = _compiled(no_cpython_wrapper=True)
vector_helper = _compiled(no_cpython_wrapper=True, fastmath=_REORDER)


class _CompileNotice(event.Listener):
    """Says, once in each call, why it pauses."""

    given = cache_advised = False

    def on_start(self, started: event.Event) -> None:
        # This hears every library's compilations, so it must assume nothing about their functions.
        if id(started.data.get("dispatcher")) not in _kernels or self.given:
            return
        self.given = True
        message = "ulvpy is compiling its kernels for this kind of data, which takes a few seconds. "
        if not _uncached:
            message += "Later calls load them from a cache."
        elif not self.cache_advised:
            message += "No folder for numba's cache is writable. Set NUMBA_CACHE_DIR to one, and this happens once."
            self.cache_advised = True
        # This level shows without any set-up of logging. It is no warning of Python's, which pipelines may raise.
        logger.warning(message.strip())

    def on_end(self, ended: event.Event) -> None:
        pass


_notice = _CompileNotice()
event.register("numba:compile", _notice)


def announce_next_compilation() -> None:
    """Start a new call, in which compiling is worth a message again."""
    _notice.given = False


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, into every cache, as data

    return numba.void(array, numba.intp), emit


# `prefetch(array, index)` asks the processor for an element that will be read soon. An index past the end is harmless.
prefetch: Any = _prefetch
