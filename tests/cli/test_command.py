"""The command: its flags, its files and its process."""

import errno
import os
import re
import signal
import subprocess
import sys
import tracemalloc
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
from commands import (
    DESIGN,
    OUT,
    assert_agree,
    command,
    contents,
    in_python,
    put,
    refusal,
    save,
    tables_only,
    written,
)
from studies import make_study
from ulvpy._cli import _run, main
from ulvpy._cli._h5ad import open_h5ad

pytestmark = pytest.mark.usefixtures("_in_an_empty_folder")


def test_a_file_gives_the_whole_table_and_a_plot(adata, capsys):
    found = command(adata, "--covariates", "age", "sex")
    before = Path("data.h5ad").read_bytes()
    expected = in_python(adata, covariates=["age", "sex"])
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_index_type=False, check_column_type=False)
    assert sorted(os.listdir(OUT)) == ["results-settings.json", "results.csv", "volcano.png"]
    assert image.imread(OUT / "volcano.png").std() > 0
    printed = capsys.readouterr()
    assert "The reference is 'control'" in printed.out
    assert "case vs control: 4 against 4 subjects, unpaired" in printed.out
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
        ("--values reads", {"values": "reads"}),
        ("--size-factor-key size --mask-var changed", {"size_factor_key": "size", "mask_var": "changed"}),
        ("--min-cells 25 --min-pct 0.5", {"min_cells": 25, "min_pct": 0.5}),
        ("--groups control --reference rest", {"groups": "control", "reference": "rest"}),
        ("--lfc-threshold 0.5 --balance-by state", {"lfc_threshold": 0.5, "balance_by": "state"}),
        ("--corr-method weighted --reference case --reference control", {"corr_method": "weighted"}),
        ("--covariates age --covariates sex", {"covariates": ["age", "sex"]}),
    ],
)
def test_flags_are_the_arguments(flags, options):
    adata = make_study(cells=[20] + [30] * 7, changed=40)
    adata.obs["size"] = np.linspace(1, 2, adata.n_obs)
    adata.obs["state"] = np.random.default_rng(0).choice(["G1", "S"], adata.n_obs)
    assert_agree(command(adata, *flags.split()), in_python(adata, **options))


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
    manual = (Path(__file__).parents[2] / "docs" / "command.md").read_text("utf-8")
    assert flags == set(re.findall(r"--[a-z][a-z-]+", manual))


@pytest.mark.slow
def test_without_numbas_compiler_there_is_a_version_and_one_line_of_error():
    def start(flag):
        environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
        return subprocess.run([sys.executable, "-m", "ulvpy", flag], env=environment, capture_output=True, text=True)

    assert start("--version").stdout == f"ulvpy {ulvpy.__version__}\n"
    refused = start("--demo")
    assert refused.returncode == 1
    assert re.fullmatch(r"ulvpy: error: .*NUMBA_DISABLE_JIT.*\n", refused.stderr)
    assert os.listdir() == []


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
    def stop_midway(adata, path, gene_symbols):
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
    command(adata, "--covariates", "=age", "--split-by", "kind", "--report")
    found = written()
    assert {f"'{gene}" for gene in genes} | set(harmless) <= set(found["names"])
    assert set(found["group"]) == {"'=1+1", "../up"}
    assert (set(found["reference"]), set(found["split"])) == ({"-1"}, {"/T/NK"})
    assert "coef_=age" in found
    assert found["scores"].min() < 0
    files = "results.csv", "results-settings.json", "volcano.png", "report.html"
    assert set(contents()) == {Path("data.h5ad"), OUT, *(OUT / name for name in files)}
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("ulvpy: warning: A group has only two or three subjects.")


def test_the_table_is_written_when_there_is_nothing_to_draw(adata, capsys):
    assert command(put(np.s_[:], 1)(adata), "--no-match-depth", "--report")["pvals"].isna().all()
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


@tables_only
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
    assert sorted(os.listdir("ulvpy-demo-2")) == ["report.html", "results-settings.json", "results.csv", "volcano.png"]


@pytest.mark.slow
def test_a_real_process_in_an_ascii_locale_without_a_display():
    adata = make_study({"Größe": range(4), "groß": range(4, 8)})
    save(adata)
    settings = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "MPLBACKEND": "tkagg", "DISPLAY": ""}
    arguments = [sys.executable, "-m", "ulvpy", *DESIGN, "--groups", "groß"]
    done = subprocess.run(arguments, env=os.environ | settings, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert set(written()["reference"] + written()["group"]) == {"Größegroß"}


@pytest.mark.slow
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
