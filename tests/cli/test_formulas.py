"""Formulas, contrasts, gene symbols, and the files that record a run."""

import json
from pathlib import Path

import numpy as np
import pytest

import ulvpy
from commands import DESIGN, OUT, assert_agree, command, refusal, save, tables_only, written
from studies import make_study
from ulvpy._cli import main
from ulvpy.tl import cond

pytestmark = [pytest.mark.usefixtures("_in_an_empty_folder"), tables_only]
FORMULA = ["data.h5ad", "--sample-key", "subject", "--formula", "~ group * sex + `age (y)`"]


def settings():
    return json.loads((OUT / "results-settings.json").read_text("utf-8"))


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--term", "group:sex"], {"term": "group:sex"}),
        (
            ["--term", "group", "--reference", "group=case", "--reference", "sex=m"],
            {"term": "group", "reference": {"group": "case", "sex": "m"}},
        ),
        (
            ["--contrast", "(cond(group=case, sex='f') + cond(group=case, sex=m)) / 2 - cond(group=control, sex=f)"],
            {
                "contrast": (cond(group="case", sex="f") + cond(group="case", sex="m")) / 2
                - cond(group="control", sex="f")
            },
        ),
        (
            ["--contrast", "2 * cond(**{'age (y)': 30}) + -2 * cond(**{'age (y)': -1.5})"],
            {"contrast": 2 * cond(**{"age (y)": 30}) - 2 * cond(**{"age (y)": -1.5})},
        ),
    ],
)
def test_a_formula_gives_what_the_function_does(flags, options):
    adata = make_study({"control": range(6), "case": range(6, 12)}, changed=10)
    adata.obs["age (y)"] = adata.obs["age"]
    save(adata)
    assert main([*FORMULA, *flags]) == 0
    ulvpy.tl.rank_genes_formula(adata, FORMULA[-1], "subject", **options)
    assert_agree(written().set_index("names"), ulvpy.get.rank_genes_ulv_df(adata).set_index("names"))
    assert settings()["function"] == "ulvpy.tl.rank_genes_formula"
    assert settings()["settings"]["formula"] == FORMULA[-1]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (FORMULA, "either --term or --contrast"),
        ([*FORMULA, "--term", "sex", "--contrast", "cond(sex=f) - cond(sex=m)"], "either --term or --contrast"),
        ([*FORMULA, "--term", "sex", "--covariates", "age"], "--covariates is for tests of groups"),
        ([*FORMULA, "--term", "sex", "--reference", "m"], "COLUMN=LEVEL"),
        ([*FORMULA, "--term", "sex", "--reference", "sex=m", "--reference", "sex=f"], "'sex' twice"),
        ([*DESIGN, "--term", "sex"], "--term needs --formula"),
        ([*FORMULA, "--contrast", "cond(sex="], "cannot read"),
        ([*FORMULA, "--contrast", "2"], "it has no cond"),
        ([*FORMULA, "--contrast", "cond(sex=f) / 0"], "division by zero"),
        ([*FORMULA, "--contrast", "cond(sex=f) * cond(sex=m)"], "cannot read"),
        ([*FORMULA, "--contrast", "open('ran', 'w')"], "is not cond"),
        ([*FORMULA, "--contrast", "cond(sex=open('ran', 'w'))"], "a level must be"),
    ],
)
def test_a_bad_formula_or_contrast_gets_one_line_and_runs_nothing(arguments, expected, capsys):
    assert expected in refusal(capsys, arguments, status=2)


def test_the_settings_repeat_the_run(adata):
    found = command(adata, "--covariates", "age", "--min-pct", "0.2")
    record = settings()
    assert record["command"] == ["ulvpy", *DESIGN, "--covariates", "age", "--min-pct", "0.2"]
    assert record["versions"]["ulvpy"] == ulvpy.__version__
    assert (record["summary"][0]["reference"], record["settings"]["min_cells"]) == ("control", 10)
    ulvpy.tl.rank_genes_ulv(adata, **record["settings"])
    assert_agree(found, ulvpy.get.rank_genes_ulv_df(adata).set_index("names"))


def test_gene_symbols_reach_the_table_and_the_report(adata, capsys):
    adata.var["symbol"] = [f"SYM{number}" for number in range(adata.n_vars)]
    adata.uns["group_colors"] = np.array(["#112233", "#445566"])
    assert command(adata, "--gene-symbols", "symbol", "--report")["symbol"]["g7"] == "SYM7"
    page = (OUT / "report.html").read_text("utf-8")
    assert '"SYM7"' in page
    assert "#445566" in page
    assert "Did you mean 'symbol'" in refusal(capsys, [*DESIGN, "--gene-symbols", "Symbol", "--overwrite"])


def test_an_earlier_report_is_neither_replaced_nor_passed_off_as_new(adata, capsys):
    save(adata)
    OUT.mkdir()
    Path(OUT, "report.html").write_text("earlier")
    assert "report.html' exists" in refusal(capsys, [*DESIGN, "--report"])
    assert main(DESIGN) == 0
    assert "report.html' is not from this run" in capsys.readouterr().err
    assert Path(OUT, "report.html").read_text() == "earlier"
