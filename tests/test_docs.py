"""The examples in the README, the docs and the notebooks run."""

import json
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import mudata
import numpy as np
import pytest
import scanpy as sc

import ulvpy
from studies import KEY, make_study, quiet

ROOT = Path(__file__).parents[1]


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/index.md", "docs/preprocessing.md"])
def test_the_examples_store_a_result(page):
    names = {}
    for block in python_blocks(page):
        exec(block, names)
    assert ulvpy.get.rank_genes_ulv_df(names["adata"])["pvals"].min() < 1e-4


@pytest.mark.filterwarnings("ignore::FutureWarning:mudata", "ignore:The inplace keyword in DataFrame")
def test_every_design_in_the_table_runs():
    adata = make_study({"healthy": range(4), "ill": range(4, 8)}, cells=120)
    cell = np.arange(adata.n_obs)
    adata.obs = adata.obs.rename(columns={"group": "disease", "subject": "donor"}).assign(
        treatment=np.array(["none", "drug"])[cell % 2], day=cell % 3, cell_type=np.array(["B", "T"])[cell // 6 % 2]
    )
    adata.obs["total_counts"], adata.var["chosen"] = np.asarray(adata.X.sum(axis=1)).ravel(), np.arange(300) < 9
    names = {"adata": adata, "mdata": mudata.MuData({"prot": adata[:, :9].copy()})}
    exec(python_blocks("docs/designs.md")[0], names)
    calls = re.findall(r"^\| .* \| `(.*)` \|$", (ROOT / "docs/designs.md").read_text("utf-8"), re.MULTILINE)
    assert len(calls) > 10
    for call in calls:
        with quiet():
            exec(call, names)
    assert KEY in names["mdata"]["prot"].uns


@pytest.mark.filterwarnings("ignore:The inplace keyword in DataFrame")  # decoupler on pandas 3
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_the_notebooks_run_and_were_saved_with_their_output(path, request, tmp_path):
    cells = [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert {output["output_type"] for cell in cells for output in cell["outputs"]} <= {"display_data", "execute_result"}
    code = "\n".join("".join(cell["source"]) for cell in cells)
    if "covid_cd8" in code:  # from a seeded cache, so that nothing is downloaded
        shutil.copy(request.getfixturevalue("shared") / "data" / "example_data.rda", tmp_path)
        request.addfinalizer(partial(setattr, sc.settings, "datasetdir", sc.settings.datasetdir))
        sc.settings.datasetdir = tmp_path
    names = {}
    exec(code, names)
    assert names["genes"]["pvals"].min() < 0.01


@pytest.mark.parametrize("namespace", ["datasets", "get", "pl", "pp", "tl"])
def test_each_namespace_can_be_the_first_to_load(namespace):
    code = f"import sys, ulvpy; assert 'numba' not in sys.modules; print(ulvpy.{namespace}.__name__, *dir(ulvpy))"
    loaded, *listed = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert loaded == f"ulvpy.{namespace}"
    assert namespace in listed
