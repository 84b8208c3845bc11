"""Awkward and bad data through the command."""

import re
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from commands import DESIGN, assert_agree, command, in_python, put, refusal, save, tables_only, with_x
from studies import make_study, wide_indices

pytestmark = pytest.mark.usefixtures("_in_an_empty_folder")


def with_obs(**columns):
    def edit(adata):
        adata.obs = adata.obs.assign(**columns)
        return adata

    return edit


def scaled(x):
    return x.astype(float) / x.sum(axis=1, keepdims=True) * 1e4


def split_entries(x):
    """Each value stored as two entries."""
    whole = sparse.csr_matrix(x)
    parts = np.column_stack([whole.data - 1, np.ones(whole.nnz)]).ravel()
    return sparse.csr_matrix((parts, whole.indices.repeat(2), whole.indptr * 2), x.shape)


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


SAME_ANSWER = {
    "dense": (with_x(np.asarray), ""),
    "dense integers": (with_x(lambda x: x.astype(np.uint16)), ""),
    "csc": (with_x(sparse.csc_matrix), ""),
    "sparse array of integers": (with_x(lambda x: sparse.csr_array(x.astype(np.int64))), ""),
    "64-bit indices": (with_x(lambda x: wide_indices(sparse.csr_array(x))), ""),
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


@pytest.fixture(scope="module")
def clean_table():
    return in_python(make_study())


@tables_only
@pytest.mark.slow
@pytest.mark.parametrize(("edit", "flags"), SAME_ANSWER.values(), ids=SAME_ANSWER)
def test_the_same_answer_as_the_clean_input(adata, clean_table, edit, flags, capsys):
    assert_agree(command(edit(adata), *flags.split()), clean_table)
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
    "NaN": (put(np.s_[5, 3], np.nan), "", "NaN or infinity.*'g3'"),
    "negative values": (with_x(lambda x: x - 0.5), "", "changes are withheld"),
    "no subject": (relabelled("subject", lambda o: position(o) < 3, None), "", "3 .*'subject'"),
    "no counts": (put(np.s_[:2], 0), "", "2 .*no counts"),
    "small sample": (lambda a: a[25:].copy(), "", "fewer than 10 cells: .*'s0'"),
    "rare cell type": (with_obs(kind=lambda o: np.where(position(o) < 12, "rare", "T")), "--split-by kind", "'rare'"),
    "shallow sample": (with_x(shallow_first_subject), "", "'s0'.* far shallower"),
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
@pytest.mark.slow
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
def test_a_gene_of_zeros_keeps_its_row_and_is_logged(adata, capsys):
    assert command(put(np.s_[:, 3], 0)(adata))["status"]["g3"] == "constant"
    assert re.search("1 gene .*constant", capsys.readouterr().out)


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
