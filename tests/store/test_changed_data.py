"""A function that reads the data again refuses any but those that were tested."""

from dataclasses import replace
from pathlib import Path

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse

import ulvpy
from saving import reloaded
from studies import KEY, make_study, quiet, run
from ulvpy import get, pl, tl
from ulvpy._pipeline import table_again
from ulvpy._store import read_result, write_result

DATA = Path(__file__).parents[1] / "data"
CHANGED = "changed since the test was run"
EMPTY, RARE, MASKED = 77, 78, 79
OPTIONS = {
    "counts": {},
    "sizes": {"size_factor_key": "size", "balance_by": "state"},
    "as given": {"match_depth": False, "balance_by": "state"},
}


def study():
    adata, rng = make_study(cells=40, genes=80, changed=6), np.random.default_rng(0)
    adata.X = adata.X.toarray()
    adata.X[:, [EMPTY, RARE]], adata.X[0, RARE] = 0, 1
    adata.obs["size"] = rng.uniform(50, 150, adata.n_obs)
    adata.obs["state"], adata.obs["kind"] = np.resize(list("aabbbab"), adata.n_obs), np.resize(["B", "T"], adata.n_obs)
    return adata


@pytest.fixture(scope="module")
def results():
    """Each kind of result, also without its fingerprint and the values of covariates, as release 0.2.0 stored it."""
    found = {}
    for name, options in OPTIONS.items():
        adata = found[name, "new"] = study()
        with quiet():
            run(adata, ["age", "sex"], split_by="kind", mask_var=np.arange(80) != MASKED, min_pct=0.05, **options)
        found[name, "old"] = adata.copy()
        result = read_result(adata, KEY)
        design = replace(result.design, variables=result.design.variables[["group"]])
        write_result(found[name, "old"], KEY, replace(result, design=design, fingerprint=None))
    return found


def pairs(adata):
    return get.pairwise_pi(adata, "g1", split="T").sort_index(axis=0).sort_index(axis=1)


def with_obs(**columns):
    def change(adata):
        adata.obs = adata.obs.assign(**columns)

    return change


def with_count(gene):
    def change(adata):
        adata.X[2, gene] += 1

    return change


def exchanged(column, first, second):
    def change(adata):
        values = adata.obs[column].to_numpy().copy()
        values[[first, second]] = values[[second, first]]
        adata.obs[column] = values

    return change


def renamed(adata):
    adata.var_names = [f"new {name}" for name in adata.var_names]
    return adata


def stored_as(convert):
    def change(adata):
        adata.X = convert(adata.X)

    return change


def normalised(adata):
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)


def applied(change, adata):
    adata = adata.copy()
    new = change(adata)
    return adata if new is None else new


EDITS = {
    "a covariate": with_obs(age=lambda obs: obs["age"] + (obs["subject"] == "s1")),
    "a covariate's scale": with_obs(age=lambda obs: obs["age"] * 2),
    "a category": with_obs(sex=lambda obs: obs["sex"].where(obs["subject"] != "s1", "f")),
    "a covariate in one cell": with_obs(age=lambda obs: obs["age"] + (obs.index == "c3")),
    "a lost column": lambda adata: setattr(adata, "obs", adata.obs.drop(columns="age")),
    "two cells' subjects": exchanged("subject", 0, 40),
    "the last tested gene": with_count(76),
    "a rare gene": with_count(RARE),
    "an empty gene": with_count(EMPTY),
    "fewer genes": lambda adata: adata[:, 2:].copy(),
    "no rare gene": lambda adata: adata[:, adata.var_names != f"g{RARE}"].copy(),
    "renamed and reordered genes": lambda adata: renamed(adata[:, ::-1].copy()),
    "names on other genes": lambda adata: setattr(adata, "var_names", np.roll(adata.var_names, 1)),
}
# The table of an older result shows nothing of these.
FINER_EDITS = {
    "a masked gene": with_count(MASKED),
    "a covariate's origin": with_obs(age=lambda obs: obs["age"] + 1),
    "more genes": lambda adata: anndata.concat(
        [adata, renamed(adata[:, :1].copy())], axis=1, merge="first", uns_merge="first"
    ),
}
HARMLESS = {
    "cells reordered": lambda adata: adata[np.random.default_rng(0).permutation(adata.n_obs)].copy(),
    "cells renamed": lambda adata: setattr(adata, "obs_names", "new " + adata.obs_names),
    "genes reordered": lambda adata: adata[:, np.roll(np.arange(80), 7)].copy(),
    "genes renamed": renamed,
    "no empty gene": lambda adata: adata[:, adata.var_names != f"g{EMPTY}"].copy(),
    "CSR of integers": stored_as(lambda x: sparse.csr_matrix(x, dtype=np.int16)),
    "CSC": stored_as(sparse.csc_array),
    "Dask": stored_as(lambda x: da.from_array(x, chunks=(100, -1))),
    "narrower numbers": with_obs(size=lambda obs: obs["size"].astype("f4"), age=lambda obs: obs["age"].astype(int)),
    "another column": with_obs(louvain="0"),
    "categories reordered": with_obs(
        kind=lambda obs: pd.Categorical(obs["kind"], ["T", "B"]),
        sex=lambda obs: pd.Categorical(obs["sex"], ["m", "f"]),
        subject=lambda obs: obs["subject"].cat.reorder_categories(obs["subject"].cat.categories[::-1]),
    ),
}
RESULTS = [("counts", "old"), ("sizes", "new"), ("as given", "new"), ("as given", "old")]


def accepted(edits, adata):
    """The names of the edits after which the data are read again without the documented error."""
    names = []
    for name, edit in edits.items():
        edited = applied(edit, adata)
        try:
            if name in ("fewer genes", "no rare gene", "more genes"):  # Pairs need only their own gene.
                tl.permutation_check(edited, n_permutations=2)
            else:
                pairs(edited)
        except ValueError as error:
            if CHANGED in str(error):
                continue
        names.append(name)
    return names


@pytest.mark.slow
@pytest.mark.parametrize("case", [*RESULTS, ("counts", "new")], ids=str)
def test_an_edit_is_refused(results, case):
    edits = EDITS | (FINER_EDITS if case[1] == "new" else {})
    if "balance_by" in OPTIONS[case[0]]:
        edits |= {"two cells' states": exchanged("state", 0, 2)}
    if "size_factor_key" in OPTIONS[case[0]]:
        edits |= {"two cells' sizes": exchanged("size", 0, 4)}
    assert accepted(edits, results[case]) == []


@pytest.mark.parametrize("case", RESULTS[:3], ids=str)
def test_what_alters_nothing_that_was_tested_changes_no_answer(results, case, tmp_path):
    changes = HARMLESS | ({"saved": lambda adata: reloaded(adata, tmp_path)} if case[0] == "sizes" else {})
    if case[0] != "as given":
        changes |= {"normalised": normalised}
    expected = pairs(results[case])
    for name, change in changes.items():
        np.testing.assert_allclose(pairs(applied(change, results[case])), expected, rtol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    "ask",
    [
        lambda adata: tl.permutation_check(adata, n_permutations=2),
        tl.rank_genes_variability,
        lambda adata: pl.subject_boxplot(adata, "g1"),
        lambda adata: pl.pi_heatmap(adata, "g1", split="B"),
        lambda adata: pl.pi_by_covariate(adata, "g1", "age", split="B"),
        lambda adata: pl.expression_by_covariate(adata, "g1", "age"),
        lambda adata: adata.uns[KEY].pop("levels") and tl.check_samples(adata),
    ],
)
def test_every_function_that_reads_the_data_checks_them(results, ask):
    with pytest.raises(ValueError, match=f"The values of 'age' have {CHANGED}"):
        ask(applied(EDITS["a covariate"], results["counts", "new"]))
    with pytest.raises(ValueError, match=f"The values, the genes.* have {CHANGED}"):
        ask(applied(with_count(RARE), results["counts", "new"]))


def test_a_change_of_spread_alone_is_refused():
    adata = study()
    adata.obs["size"], adata.X[:4, 5] = 100.0, [1, 2, 4, 5]
    for options in ({"size_factor_key": "size"}, {"match_depth": False}):
        with quiet():
            run(adata, **options)
        edited = adata.copy()
        edited.X[1:3, 5] = 3
        with pytest.raises(ValueError, match=CHANGED):
            get.pairwise_pi(edited, "g1")


@pytest.mark.parametrize("edit", [lambda age: age + 1, lambda age: age.astype("category")], ids=["values", "type"])
def test_a_variable_of_a_formula_is_checked(edit):
    adata = study()
    adata.obs["age"] = adata.obs["age"] % 9
    with quiet():
        tl.rank_genes_formula(adata, "~ group + age", "subject", term="group")
    adata.obs["age"] = edit(adata.obs["age"])
    with pytest.raises(ValueError, match=CHANGED):
        get.pairwise_pi(adata, "g1")


def test_fractional_counts_are_the_same_under_a_logarithm(adata):
    adata.X.data *= np.where(np.random.default_rng(0).random(adata.X.nnz) < 0.2, 0.7, 1).astype(np.float32)
    with quiet():
        run(adata)
    assert adata.uns[KEY]["params"]["values"] == "fractional counts"
    expected = get.pairwise_pi(adata, "g1")
    sc.pp.log1p(adata)
    np.testing.assert_allclose(get.pairwise_pi(adata, "g1"), expected, rtol=1e-5)


def test_genes_of_one_name_are_told_apart_by_their_values():
    adata = study()
    adata.var_names = ["twin", "twin", *adata.var_names[2:]]
    with quiet():
        tl.rank_genes_ulv(adata, "group", "subject")
    with pytest.warns(UserWarning, match="not unique"):
        reordered = adata[:, ::-1].copy()
    tables = [tl.rank_genes_variability(one).sort_index()["pvals"] for one in (adata, reordered)]
    np.testing.assert_allclose(*tables, rtol=1e-5)


def test_levels_that_are_computed_again_follow_the_result_in_any_order(results):
    adata = results["as given", "new"].copy()
    expected, levels = tl.compare_splits(adata), get.latent_levels(adata, split="B")
    adata = applied(HARMLESS["categories reordered"], applied(HARMLESS["genes reordered"], adata))
    del adata.uns[KEY]["levels"]
    pd.testing.assert_frame_equal(tl.compare_splits(adata), expected, rtol=1e-4)
    again = get.latent_levels(adata, split="B")[levels.obs_names, levels.var_names]
    np.testing.assert_allclose(again.X, levels.X, atol=1e-9)
    assert again.obs["age"].equals(levels.obs["age"])


def test_another_order_of_categories_does_not_turn_a_term_round():
    adata, net = study(), {"higher": ["g0", "g2", "g4", "g6", "g8"]}
    with quiet():
        tl.rank_genes_formula(adata, "~ group", "subject", term="group")
    expected = tl.rank_gene_sets(adata, net)
    adata.obs["group"] = adata.obs["group"].cat.reorder_categories(["case", "control"])
    del adata.uns[KEY]["levels"]
    pd.testing.assert_frame_equal(tl.rank_gene_sets(adata, net), expected, rtol=1e-4)


def test_the_fold_changes_for_format_1_follow_its_genes():
    adata = anndata.read_h5ad(DATA / "format_1.h5ad")
    tables = [table_again(one, read_result(one, KEY)) for one in (adata, adata[:, ::-1].copy())]
    np.testing.assert_allclose(*(table.column("logfoldchanges") for table in tables), rtol=1e-6)


@pytest.mark.parametrize("name", ["format_1", "format_2"])
def test_older_files_are_checked_too(name):
    adata = anndata.read_h5ad(DATA / f"{name}.h5ad")
    adata.X[0, 7] += 5
    with pytest.raises(ValueError, match=CHANGED):
        get.pairwise_pi(adata, "g0", "Größe", split="T/NK")


class TestTheObsOfTheLevels:
    def test_an_edited_covariate_keeps_its_tested_values(self, results):
        adata = results["counts", "new"]
        expected = get.latent_levels(adata, split="B").obs
        for edit in ("a covariate", "a covariate in one cell"):
            with pytest.warns(ulvpy.ULVWarning, match=f"'age' have {CHANGED}. The levels get the tested values"):
                obs = get.latent_levels(applied(EDITS[edit], adata), split="T").obs
            pd.testing.assert_series_equal(obs["age"], expected["age"])
        pd.testing.assert_series_equal(get.latent_levels(adata[:50], split="B").obs["age"], expected["age"])

    @pytest.mark.parametrize(("edit", "lost", "kept"), [("a covariate", "age", "sex"), ("a category", "sex", "age")])
    def test_an_older_result_goes_without_it(self, results, edit, lost, kept):
        with pytest.warns(ulvpy.ULVWarning, match=f"'{lost}' have {CHANGED}"):
            obs = get.latent_levels(applied(EDITS[edit], results["counts", "old"]), split="B").obs
        assert (lost in obs, kept in obs) == (False, True)

    def test_a_variable_of_float32_is_no_change(self, adata):
        adata.obs["age"] = (adata.obs["age"] / 7).astype("f4")
        with quiet():
            tl.rank_genes_formula(adata, "~ age", "subject", term="age")
        assert "sex" in get.latent_levels(adata).obs


@pytest.mark.parametrize("age", ["new", "old"])
@pytest.mark.parametrize("kind", ["sizes", "as given"])
def test_one_gene_can_be_looked_at_in_a_subset_that_keeps_its_depths(results, kind, age):
    adata = results[kind, age]
    subset = adata[:, 1:40].copy()
    pd.testing.assert_frame_equal(pairs(subset), pairs(adata))
    assert pl.subject_boxplot(subset, "g1", split="T", show=False)
    with pytest.raises(ValueError, match=CHANGED):
        tl.permutation_check(subset, n_permutations=2)
    subset.X[3, 0] += 1
    with pytest.raises(ValueError, match=CHANGED):
        pairs(subset)
