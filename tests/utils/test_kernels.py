"""Compiling: ulvpy's own cache, and other libraries' numba code in the same process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.experimental import jitclass

import ulvpy
from ulvpy._utils.kernels import announce_next_compilation


def in_new_process(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, cwd=Path(__file__).parents[1], env=os.environ | environment, capture_output=True, text=True
    )


@pytest.mark.slow
def test_without_the_compiler_the_refusal_is_clear():
    done = in_new_process("import ulvpy; ulvpy.tl", NUMBA_DISABLE_JIT="1")
    assert "NUMBA_DISABLE_JIT turns it off" in done.stderr.splitlines()[-1]


NO_CACHE = """
from numba.core import caching
caching.CacheImpl._locator_classes = []  # as if no folder were writable
import numpy as np
from ulvpy._matrix import Block
from ulvpy._utils.kernels import announce_next_compilation
for dtype in (np.float32, np.float64):
    announce_next_compilation()
    print(len(Block.of_dense(np.eye(3, dtype=dtype)).data))
"""


@pytest.mark.slow
def test_without_a_cache_it_runs_says_when_it_compiles_and_advises_once():
    done = in_new_process(NO_CACHE)
    assert done.stdout.split() == ["3", "3"]
    assert done.stderr.count("ulvpy is compiling") == 2
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1


def test_other_libraries_compile_undisturbed(caplog):
    assert ulvpy.tl.rank_genes_ulv
    announce_next_compilation()

    @jitclass([("total", numba.float64)])
    class Sum:
        def __init__(self, first, second):
            self.total = first + second

    generated = {}
    exec("def double(x): return 2 * x", generated)  # A function that is made so has no module.
    assert generated["double"].__module__ is None
    assert (Sum(1.0, 2.0).total, numba.njit(generated["double"])(4)) == (3, 8)
    assert "compiling" not in caplog.text


@pytest.mark.slow
def test_a_change_to_a_helper_in_another_file_reaches_a_cached_kernel(tmp_path):
    package = shutil.copytree(Path(ulvpy.__file__).parent, tmp_path / "ulvpy", ignore=lambda *_: ["__pycache__"])
    (package / "_outer.py").write_text(
        "from ._inner import inner\nfrom ._utils.kernels import kernel\n@kernel\ndef outer():\n    return inner()\n"
    )

    def answer_and_cache_hits(value):
        helper = f"from ._utils.kernels import helper\n@helper\ndef inner():\n    return {value}\n"
        (package / "_inner.py").write_text(helper)
        code = "from ulvpy._outer import outer; print(outer(), outer.stats.cache_hits.total())"
        return in_new_process(code, PYTHONPATH=str(tmp_path), NUMBA_CACHE_DIR=str(tmp_path / "cache")).stdout.split()

    assert [answer_and_cache_hits(value) for value in (1, 1, 22)] == [["1", "0"], ["1", "1"], ["22", "0"]]
