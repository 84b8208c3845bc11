"""The examples in the README, the docs and the notebooks run."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scanpy as sc

import ulvpy
from studies import KEY, make_study, quiet

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
NAMESPACES = ["datasets", "get", "pl", "pp", "tl"]

pytestmark = pytest.mark.usefixtures("_in_an_empty_folder")


def code_cells(path):
    return [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/preprocessing.md", "docs/recognition.md"])
def test_the_examples_store_a_result(page):
    names = {}
    for block in python_blocks(page):
        exec(block, names)
    assert ulvpy.get.rank_genes_ulv_df(names["adata"])["pvals"].min() < 1e-4


def test_the_examples_of_matrices_reach_the_counts():
    after_scanpy, from_cellxgene = python_blocks("docs/matrices.md")
    names = {}
    exec(after_scanpy, names)
    atlas = names["atlas"] = make_study({"normal": range(4), "ill": range(4, 8)})
    atlas.obs = atlas.obs.rename(columns={"group": "disease", "subject": "donor_id"}).assign(cell_type="B")
    atlas.var["feature_name"] = atlas.var_names.str.upper()
    atlas.raw = atlas.copy()
    atlas.X = np.sqrt(atlas.X.toarray())
    exec(from_cellxgene, names)
    for adata in (names["adata"], atlas):
        assert ulvpy.get.summary(adata)["values"].item().endswith("counts, at a common depth")


@pytest.fixture
def designs():
    """The calls in the table of designs, and the variables that they assume."""
    adata = make_study({"healthy": range(4), "ill": range(4, 8)}, cells=120)
    cell = np.arange(adata.n_obs)
    adata.obs = adata.obs.rename(columns={"group": "disease", "subject": "donor"}).assign(
        treatment=np.array(["none", "drug"])[cell % 2], day=cell % 3, cell_type=np.array(["B", "T"])[cell // 6 % 2]
    )
    adata.obs["total_counts"], adata.var["chosen"] = np.asarray(adata.X.sum(axis=1)).ravel(), np.arange(300) < 9
    names = {"adata": adata}
    exec(python_blocks("docs/designs.md")[0], names)
    return re.findall(r"^\| .* \| `(.*)` \|$", (ROOT / "docs/designs.md").read_text("utf-8"), re.MULTILINE), names


def test_every_design_in_the_table_runs(designs):
    calls, names = designs
    assert len(calls) > 10
    for call in calls:
        if "mdata" not in call:
            with quiet():
                exec(call, names)
    assert KEY in names["adata"].uns


@pytest.mark.filterwarnings("ignore::FutureWarning:mudata", "ignore:The inplace keyword in DataFrame")
def test_the_designs_for_a_mudata_run(designs, mudata):
    calls, names = designs
    names["mdata"] = mudata.MuData({"prot": names["adata"][:, :9].copy()})
    for call in calls:
        if "mdata" in call:
            with quiet():
                exec(call, names)
    assert KEY in names["mdata"]["prot"].uns


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebooks_were_saved_with_their_output_and_fit_the_page(path):
    cells = code_cells(path)
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert {output["output_type"] for cell in cells for output in cell["outputs"]} <= {"display_data", "execute_result"}
    assert max(len(line.rstrip()) for cell in cells for line in cell["source"]) < 80


@pytest.fixture
def run_notebook(request, tmp_path):
    """Run a notebook's code, and return its variables. A published file is put in the cache, not downloaded."""

    def run(name, published=None):
        if published:
            shutil.copy(request.getfixturevalue("shared") / "data" / published, tmp_path)
        names = {}
        for cell in code_cells(ROOT / "notebooks" / f"{name}.ipynb"):
            exec("".join(cell["source"]), names)
        return names

    previous, sc.settings.datasetdir = sc.settings.datasetdir, tmp_path
    yield run
    sc.settings.datasetdir = previous


@pytest.mark.slow
def test_the_main_tutorial_finds_what_it_says(run_notebook):
    names = run_notebook("quick_start", "Bcells_sce.rda")
    assert "ISG15" in names["genes"]["names"].head().tolist()
    assert not names["samples"]["flagged"].any()
    found = names["sets"].query("pvals_adj < 0.1").set_index("source")["direction"].to_dict()
    assert found == {"Antiviral effectors": "higher", "Proteasome": "higher", "Ribosome": "lower"}
    assert "Interferon in B cells" in Path("interferon.html").read_text("utf-8")


@pytest.mark.slow
def test_the_cell_types_tutorial_finds_what_it_says(run_notebook):
    names = run_notebook("cell_types")
    assert set(names["differences"]["split"]) == {"Monocytes"}
    assert names["differences"]["estimate"].mean() == pytest.approx(-1, abs=0.3)
    assert names["sets"].iloc[0][["split", "source"]].tolist() == ["Monocytes", "set_0"]


@pytest.mark.slow
def test_the_covid_tutorial_finds_what_it_says(run_notebook):
    rates = run_notebook("covid", "example_data.rda")["rates"]
    assert rates["default"][0.05] < 0.08 < rates["weighted ml"][0.05]


@pytest.mark.slow
def test_the_protein_tutorial_finds_what_it_says(run_notebook):
    first = run_notebook("protein")["genes"].iloc[0]
    assert first["names"] == "CD38"
    assert first["pi"] > 0.7


def test_the_api_page_lists_every_public_function():
    listed = re.findall(r"^   (\w+\.\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(f"{space}.{name}" for space in NAMESPACES for name in getattr(ulvpy, space).__all__)


@pytest.mark.slow
@pytest.mark.parametrize("namespace", NAMESPACES)
def test_each_namespace_can_be_the_first_to_load(namespace):
    code = f"import sys, ulvpy; assert 'numba' not in sys.modules; print(ulvpy.{namespace}.__name__, *dir(ulvpy))"
    loaded, *listed = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert loaded == f"ulvpy.{namespace}"
    assert namespace in listed
