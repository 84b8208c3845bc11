import errno
import os
import re
import signal
import subprocess
import sys
import tracemalloc
import warnings
from functools import wraps
from pathlib import Path
from subprocess import PIPE

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from matplotlib import image
from scipy import sparse

import ulvpy
from studies import make_study, quiet
from ulvpy._cli import _run, main
from ulvpy._cli._h5ad import open_h5ad

DESIGN = ["data.h5ad", "--groupby", "group", "--sample-key", "subject"]
OUT = Path("ulvpy-results")
NUMBERS = ["pi", "pvals", "logfoldchanges"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def _no_drawing(monkeypatch):
    """Drawing takes most of a run, so the tests of the table leave it to the others."""
    monkeypatch.setattr(_run, "write_volcano", lambda adata, path: path.touch())


tables_only = pytest.mark.usefixtures("_no_drawing")


def save(adata, path="data.h5ad"):
    with warnings.catch_warnings(action="ignore"), anndata.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(path, convert_strings_to_categoricals=False)


def written(folder=OUT):
    labels = dict.fromkeys(["split", "group", "reference", "names"], str)
    return pd.read_csv(Path(folder, "results.csv"), dtype=labels)


def command(adata, *flags):
    save(adata)
    assert main([*DESIGN, *flags]) == 0
    return written().set_index("names")


def in_python(adata, **options):
    with quiet():
        ulvpy.tl.rank_genes_ulv(adata, "group", "subject", **options)
    return ulvpy.get.rank_genes_ulv_df(adata).set_index("names")


def assert_agree(found, expected, rtol=1e-6):
    assert sorted(found.index) == sorted(expected.index)
    np.testing.assert_allclose(found.loc[expected.index, NUMBERS], expected[NUMBERS], rtol=rtol, atol=1e-9)


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def refusal(capsys, arguments, status=1):
    """The one line of a run that must fail and change nothing."""
    before = contents()
    capsys.readouterr()
    assert main(arguments) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("ulvpy: error: ")
    assert contents() == before
    return line


def with_x(change):
    def edit(adata):
        adata.X = change(sparse.csr_matrix(adata.X).toarray())
        return adata

    return edit


def with_obs(**columns):
    def edit(adata):
        adata.obs = adata.obs.assign(**columns)
        return adata

    return edit


def put(where, value):
    def change(x):
        x[where] = value
        return x

    return with_x(change)


def scaled(x):
    return x.astype(float) / x.sum(axis=1, keepdims=True) * 1e4


def split_entries(x):
    """Each value stored as two entries."""
    whole = sparse.csr_matrix(x)
    parts = np.column_stack([whole.data - 1, np.ones(whole.nnz)]).ravel()
    return sparse.csr_matrix((parts, whole.indices.repeat(2), whole.indptr * 2), x.shape)


def wide_indices(x):
    whole = sparse.csr_array(x)
    whole.indices, whole.indptr = whole.indices.astype(np.int64), whole.indptr.astype(np.int64)
    return whole


def logged_in_base_two(adata):
    adata.uns["log1p"] = {"base": 2}
    return with_x(lambda x: np.log2(1 + scaled(x)))(adata)


def in_layer(adata):
    adata.layers["counts"] = adata.X
    return with_x(lambda x: np.random.default_rng(0).normal(size=x.shape))(adata)


def in_raw(adata):
    adata.raw = adata.copy()
    return adata[:, :20].copy()


def without_x(adata):
    return anndata.AnnData(obs=adata.obs, var=adata.var, layers={"counts": adata.X})


def unchanged(adata):
    return adata


def test_a_file_gives_the_whole_table_and_a_plot(adata, capsys):
    found = command(adata, "--covariates", "age", "sex")
    before = Path("data.h5ad").read_bytes()
    expected = in_python(adata, covariates=["age", "sex"])
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_index_type=False, check_column_type=False)
    assert sorted(os.listdir(OUT)) == ["results.csv", "volcano.png"]
    assert image.imread(OUT / "volcano.png").std() > 0
    printed = capsys.readouterr()
    assert "The reference is 'control'" in printed.out
    assert printed.err == ""
    assert main([*DESIGN, "--overwrite"]) == 0
    assert "coef_age" not in written()
    assert Path("data.h5ad").read_bytes() == before


@tables_only
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--method ml --weighted --no-match-depth", {"method": "ml", "weighted": True, "match_depth": False}),
        ("--method permutation --n-permutations 20", {"method": "permutation", "n_permutations": 20}),
        ("--metric logit_pi --match-depth", {"metric": "logit_pi", "match_depth": True}),
        ("--size-factor-key size --mask-var changed", {"size_factor_key": "size", "mask_var": "changed"}),
        ("--min-cells 25 --min-pct 0.5", {"min_cells": 25, "min_pct": 0.5}),
        ("--groups control --reference rest", {"groups": "control", "reference": "rest"}),
        ("--covariates age --covariates sex", {"covariates": ["age", "sex"]}),
    ],
)
def test_flags_are_the_arguments(flags, options):
    adata = make_study(cells=[20] + [30] * 7, changed=40)
    adata.obs["size"] = np.linspace(1, 2, adata.n_obs)
    assert_agree(command(adata, *flags.split()), in_python(adata, **options))


SAME_ANSWER = {
    "dense": (with_x(np.asarray), ""),
    "dense integers": (with_x(lambda x: x.astype(np.uint16)), ""),
    "csc": (with_x(sparse.csc_matrix), ""),
    "sparse array of integers": (with_x(lambda x: sparse.csr_array(x.astype(np.int64))), ""),
    "64-bit indices": (with_x(wide_indices), ""),
    "not canonical": (with_x(split_entries), ""),
    "normalised": (with_x(lambda x: sparse.csr_matrix(scaled(x))), ""),
    "log1p": (with_x(lambda x: sparse.csc_matrix(np.log1p(scaled(x)))), ""),
    "log2": (logged_in_base_two, ""),
    "reordered": (lambda a: a[np.random.default_rng(0).permutation(a.n_obs)].copy()[:, ::-1].copy(), ""),
    "unused category": (with_obs(group=lambda o: o["group"].cat.add_categories("other")), ""),
    "groups 0 and 1": (with_obs(group=lambda o: o["group"].cat.codes), "--reference 0"),
    "boolean groups": (with_obs(group=lambda o: o["group"] == "case"), "--reference 0"),
    "groups '0' and '1'": (with_obs(group=lambda o: o["group"].cat.codes.astype(str)), "--reference 0"),
    "layer": (in_layer, "--layer counts"),
    "layer without X": (without_x, "--layer counts"),
    "raw": (in_raw, "--use-raw"),
    "one thread": (unchanged, "--n-jobs 1"),
    "three threads": (unchanged, "--n-jobs 3"),
}


@tables_only
@pytest.mark.parametrize(("edit", "flags"), SAME_ANSWER.values(), ids=SAME_ANSWER)
def test_the_same_answer_as_the_clean_input(adata, edit, flags, capsys):
    assert_agree(command(edit(adata), *flags.split()), in_python(make_study()))
    assert capsys.readouterr().err == ""


@tables_only
def test_a_swapped_reference_and_a_shifted_covariate(adata):
    expected = in_python(adata.copy(), covariates="age")
    adata.obs["age (y)"] = adata.obs["age"] + 1e6
    found = command(adata, "--reference", "case", "--covariates", "age (y)")
    assert_agree(found.assign(pi=1 - found["pi"], logfoldchanges=-found["logfoldchanges"]), expected)


def shallow_first_subject(x):
    x[:30] = np.random.default_rng(0).binomial(x[:30].astype(int), 0.1)
    return x


def unreadable_and_shallow(x):
    rng = np.random.default_rng(0)
    x[120:] *= rng.random(x[120:].shape) < 0.4
    return x * rng.uniform(0.5, 1.5, x.shape)


def repeated_gene(adata):
    with warnings.catch_warnings(action="ignore"):
        adata.var_names = ["g1", *adata.var_names[1:]]
    return adata


def relabelled(column, cells, label):
    return with_obs(**{column: lambda o: pd.Categorical(o[column].astype(object).mask(cells(o), label))})


def position(obs):
    return np.arange(len(obs))


WARNED = {
    "gene of zeros": (put(np.s_[:, 3], 0), "", "not tested.*'g3'"),
    "NaN": (put(np.s_[5, 3], np.nan), "", "NaN or infinity.*'g3'"),
    "negative values": (with_x(lambda x: x - 0.5), "", "fold changes are withheld"),
    "no subject": (relabelled("subject", lambda o: position(o) < 3, None), "", "3 .*'subject'"),
    "no counts": (put(np.s_[:2], 0), "", "2 .*no counts"),
    "small sample": (lambda a: a[25:].copy(), "", "fewer than 10 cells: 's0"),
    "rare cell type": (with_obs(kind=lambda o: np.where(position(o) < 12, "rare", "T")), "--split-by kind", "'rare'"),
    "shallow sample": (with_x(shallow_first_subject), "", "'s0' is far shallower"),
    "not counts": (with_x(unreadable_and_shallow), "", "ranked as given.*Pass the counts"),
    "panel": (lambda a: a[:, :12].copy(), "", "size_factor_key.*mask_var"),
    "repeated gene": (repeated_gene, "", "not unique.*'g1'"),
    "twin labels": (relabelled("group", lambda o: position(o) >= 180, "Case "), "", "differ only in case"),
    "ages as text": (
        with_obs(age=lambda o: np.array(["45", "45,5", "50"])[position(o) // 30 % 3]),
        "--covariates age",
        "'45,5'",
    ),
}


@tables_only
@pytest.mark.parametrize(("edit", "flags", "expected"), WARNED.values(), ids=WARNED)
def test_a_result_with_a_plain_warning(adata, edit, flags, expected, capsys):
    adata = edit(adata)
    found = command(adata, *flags.split())
    assert len(found) == adata.n_vars * found["group"].nunique()
    assert found["pvals"].notna().equals(found["status"] == "tested")
    assert found["pvals"].count() >= len(found) - 1
    printed = capsys.readouterr().err
    assert re.search(expected, printed)
    assert all(line.startswith("ulvpy: warning: ") for line in printed.splitlines())


@tables_only
def test_complete_separation_and_a_huge_count(adata):
    adata = put(np.s_[0, 1], 1e6)(put(np.s_[:, 0], np.repeat([0, 60], 120))(adata))
    found = command(adata)
    assert found.index[0] == "g0"
    assert found["pvals"].between(0, 1, inclusive="right").all()


@tables_only
def test_two_huge_subjects():
    adata = make_study(cells=[50_000, 30, 30, 30, 50_000, 30, 30, 30], genes=6)
    adata.obs["depth"] = 1.0
    assert_agree(command(adata, "--size-factor-key", "depth"), in_python(adata, size_factor_key="depth"))


def too_many_pairs(_):
    return make_study({"control": range(2001), "case": range(2001, 4002)}, cells=2, genes=2)


REFUSED = {
    "column": (unchanged, "--groupby Group", "error: 'Group' is not a column.*Did you mean 'group'"),
    "layer": (in_layer, "--layer count", "Did you mean 'counts'"),
    "level": (unchanged, "--reference contrl", "Did you mean 'control'"),
    "mask": (unchanged, "--mask-var chnged", "Did you mean 'changed'"),
    "raw": (unchanged, "--use-raw", "raw is not set"),
    "one subject": (lambda a: a[:150].copy(), "", "'group'.*'s4'"),
    "a subject a cell": (with_obs(subject=position), "", "'subject' is different for every cell"),
    "varying covariate": (with_obs(age=position), "--covariates age", "'age' varies.*'s4'"),
    "missing covariate": (
        with_obs(age=lambda o: o["age"].mask(o["subject"] == "s2")),
        "--covariates age",
        "'age'.*'s2'",
    ),
    "confounded": (with_obs(batch=lambda o: o["group"]), "--covariates batch", "'batch'.*confounded"),
    "collinear": (with_obs(months=lambda o: o["age"] * 12), "--covariates age months", "'months'.*'age'"),
    "saturated": (lambda a: a[60:180].copy(), "--covariates age sex", "degrees of freedom"),
    "continuous groups": (with_obs(group=position), "", "rank_genes_formula"),
    "no cells": (lambda a: a[:0].copy(), "", "no cells"),
    "no genes": (lambda a: a[:, :0].copy(), "", "no genes"),
    "no X": (without_x, "", "X is None.*'counts'"),
    "limit": (unchanged, "--method permutation --n-permutations 1000000000000", "Lower n_permutations"),
    "pairs": (too_many_pairs, "--method ml --min-cells 1", "pairs of subjects.*limit"),
    "combination": (unchanged, "--weighted", "'ml', 'reml'"),
}


@pytest.mark.parametrize(("edit", "flags", "expected"), REFUSED.values(), ids=REFUSED)
def test_bad_data_get_one_line(adata, edit, flags, expected, capsys):
    save(edit(adata))
    assert re.search(expected, refusal(capsys, [*DESIGN, "-o", "new/deeper", *flags.split()]))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ([], "--demo"),
        (DESIGN[:3], "--sample-key"),
        ([*DESIGN, "--demo"], "takes no file"),
        ([*DESIGN, "--method", "t-test"], "moderated"),
        ([*DESIGN, "--min-cells", "few"], "--min-cells"),
        ([*DESIGN, "--over"], "--over"),
        ([*DESIGN, "two\nlines"], "two lines"),
    ],
)
def test_a_bad_command_line_gets_one_line(arguments, expected, capsys):
    assert expected in refusal(capsys, arguments, status=2)


def test_help_and_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"ulvpy {ulvpy.__version__}\n"
    assert main(["--help"]) == 0
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    manual = (Path(__file__).parents[1] / "docs" / "command.md").read_text("utf-8")
    assert flags == set(re.findall(r"--[a-z][a-z-]+", manual))


def test_unreadable_files(adata, capsys):
    path = Path("data.h5ad")
    assert "'data.h5ad': No such file" in refusal(capsys, DESIGN)
    assert "is a folder" in refusal(capsys, [".", *DESIGN[1:]])
    save(adata)
    for damaged in (path.read_bytes()[:50_000], b"gene,count\n", b""):
        path.write_bytes(damaged)
        assert "not an h5ad file, or it is truncated" in refusal(capsys, DESIGN)
    for removed, expected in (("obs", "no obs"), ("obs/group", "Cannot read 'data.h5ad' as h5ad")):
        save(adata)
        with h5py.File(path, "r+") as file:
            del file[removed]
        assert expected in refusal(capsys, DESIGN)


def test_the_folder_is_checked_before_the_run(adata, capsys, monkeypatch):
    monkeypatch.setattr(ulvpy.tl, "rank_genes_ulv", wraps(ulvpy.tl.rank_genes_ulv)(lambda *_, **__: pytest.fail("ran")))
    save(adata)
    assert "it is a file" in refusal(capsys, [*DESIGN, "-o", "data.h5ad", "--overwrite"])
    assert "Cannot write to" in refusal(capsys, [*DESIGN, "-o", "data.h5ad/below"])
    OUT.mkdir()
    (OUT / "volcano.png").write_text("mine")
    assert "--overwrite" in refusal(capsys, DESIGN)
    save(adata, OUT / "results.csv")
    assert "is the input file" in refusal(capsys, [str(OUT / "results.csv"), *DESIGN[1:], "--overwrite"])


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() == 0, reason="permissions do not bind this user")
def test_a_read_only_folder(adata, capsys):
    save(adata)
    OUT.mkdir(mode=0o500)
    assert "Permission denied" in refusal(capsys, DESIGN)


def test_a_file_that_appears_during_the_run_is_kept(adata, monkeypatch):
    monkeypatch.setattr(_run, "write_volcano", lambda *_: (OUT / "results.csv").write_text("another run's"))
    save(adata)
    assert main(DESIGN) == 1
    assert [path.read_text() for path in OUT.iterdir()] == ["another run's"]


@tables_only
@pytest.mark.parametrize("full_disk", [False, True])
def test_a_stop_while_writing_leaves_all_as_it_was(adata, full_disk, capsys, monkeypatch):
    def stop_midway(adata, path):
        path.write_text("half")
        if full_disk:
            raise OSError(errno.ENOSPC, "No space left on device")
        signal.default_int_handler(signal.SIGINT, None)

    command(adata, "--covariates", "age")
    before = contents()
    monkeypatch.setattr(_run, "write_volcano", stop_midway)
    for flags in (["--overwrite"], ["-o", "new"]):
        assert main([*DESIGN, *flags]) == (1 if full_disk else 130)
        assert len(capsys.readouterr().err.splitlines()) == full_disk
        assert contents() == before


def test_labels_stay_text(capsys):
    adata = make_study({"-1": range(3), "=1+1": range(3, 6), "../up": range(6, 9)}, changed=6)
    genes = ["=SUM(A1)", "+x", "-2+3", "@x", " =x", "\tx"]
    harmless = ["a;=b", 'say "x", y', "CD4+/CD8", "$\\oops$"]
    adata.var_names = [*genes, *harmless, *adata.var_names[10:]]
    adata.obs["=age"], adata.obs["kind"] = adata.obs["age"], "/T/NK"
    command(adata, "--covariates", "=age", "--split-by", "kind")
    found = written()
    assert {f"'{gene}" for gene in genes} | set(harmless) <= set(found["names"])
    assert set(found["group"]) == {"'=1+1", "../up"}
    assert (set(found["reference"]), set(found["split"])) == ({"-1"}, {"/T/NK"})
    assert "coef_=age" in found
    assert found["scores"].min() < 0
    assert set(contents()) == {Path("data.h5ad"), OUT, OUT / "results.csv", OUT / "volcano.png"}
    assert capsys.readouterr().err == ""


def test_the_table_is_written_when_there_is_nothing_to_draw(adata, capsys):
    assert command(put(np.s_[:], 1)(adata), "--no-match-depth")["pvals"].isna().all()
    assert "no volcano plot" in capsys.readouterr().err
    assert image.imread(OUT / "volcano.png").std() > 0


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_no_matrix_is_loaded(storage):
    values = np.ones((1000, 1000))
    adata = anndata.AnnData(storage(values), layers={"a": storage(values)}, obsm={"b": values}, uns={"c": values})
    adata.raw = adata
    save(adata)
    tracemalloc.start()
    try:
        with open_h5ad(Path("data.h5ad")) as opened:
            shapes = {opened.X.shape, opened.layers["a"].shape, opened.raw.X.shape}
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert shapes == {values.shape}
    assert peak < values.nbytes / 4


@tables_only
def test_a_file_from_before_anndata_0_7(adata):
    obs = np.rec.fromarrays(
        [np.array(adata.obs_names, "S"), adata.obs["group"].cat.codes, np.array(adata.obs["subject"], "S")],
        names="index,group,subject",
    )
    with h5py.File("data.h5ad", "w") as file:
        file["X"], file["obs"] = adata.X.toarray(), obs
        file["var"] = np.rec.fromarrays([np.array(adata.var_names, "S")], names="index")
        file["uns/group_categories"] = np.array(["control", "case"], "S")
    assert main([*DESIGN, "--reference", "control"]) == 0
    assert_agree(written().set_index("names"), in_python(adata))


def test_the_demo_finds_planted_genes_and_can_run_twice(capsys):
    assert main(["--demo"]) == 0
    printed, first = capsys.readouterr(), contents()
    table, truth = written("ulvpy-demo"), ulvpy.datasets.simulate().var["changed"]
    found = truth[table["names"][table["pvals_adj"] < 0.1]]
    assert found.mean() > 0.8
    assert f"Found {found.sum()} of {truth.sum()} planted genes. False discoveries: {(~found).sum()}." in printed.out
    assert table["names"][0] in printed.out
    assert main(["--demo"]) == 0
    assert first.items() < contents().items()
    assert sorted(os.listdir("ulvpy-demo-2")) == ["results.csv", "volcano.png"]


def test_a_real_process_in_an_ascii_locale_without_a_display():
    adata = make_study({"Größe": range(4), "groß": range(4, 8)})
    save(adata)
    settings = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "MPLBACKEND": "tkagg", "DISPLAY": ""}
    arguments = [sys.executable, "-m", "ulvpy", *DESIGN, "--groups", "groß"]
    done = subprocess.run(arguments, env=os.environ | settings, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert set(written()["reference"] + written()["group"]) == {"Größegroß"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_in_a_real_process(adata):
    save(adata)
    # A background job inherits an ignored SIGINT, which a terminal's does not.
    launcher = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "runpy.run_module('ulvpy', run_name='__main__')"
    )
    with subprocess.Popen([sys.executable, "-c", launcher, *DESIGN], stdout=PIPE, stderr=PIPE) as process:
        assert b"The reference is" in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        errors = process.communicate()[1]
    assert (process.returncode, errors) == (130, b"")
    assert os.listdir() == ["data.h5ad"]
