"""ulvpy changes nothing for other libraries. The scripts need a process in which it has not been used yet."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from ulvpy._utils.threads import open_threads

HERE = Path(__file__).parent

pytestmark = pytest.mark.usefixtures("_in_an_empty_folder")


def output_of(script, *arguments, **environment):
    paths = os.pathsep.join(filter(None, [str(HERE.parent), os.environ.get("PYTHONPATH")]))
    environment = os.environ | environment | {"PYTHONPATH": paths}
    done = subprocess.run([sys.executable, HERE / script, *arguments], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.slow
def test_no_global_setting_is_left_changed():
    assert output_of("global_state.py") == ["done"]


@pytest.mark.slow
def test_a_whole_scanpy_workflow_with_an_empty_cache(shared, tmp_path):
    cells = shared / "data" / "kang_3donors_8types.h5ad"
    assert output_of("workflow.py", cells, NUMBA_CACHE_DIR=str(tmp_path / "cache"))[-1] == "done"


@pytest.mark.skipif(sys.platform == "darwin", reason="numpy may use Accelerate, whose threads cannot be set")
def test_blas_has_one_thread_only_during_a_call():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        with open_threads(1):
            assert min(threads()) == 1
        assert threads() == {2}
