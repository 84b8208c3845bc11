"""The frames that the plots and the report take their numbers from."""

import base64
import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ulvpy
from pl.drawing import THREE, report_text, stored, with_a_swapped_pair, with_other_result, with_two_splits
from studies import KEY, quiet, run
from ulvpy.pl import _data as data


def select(adata, group=None, split=None, key=KEY):
    return data.Selection.of(adata, key, group, split)


def test_the_table_of_genes_is_the_users_table():
    adata = with_two_splits(three_groups=True)
    estimates = data.Estimates(select(adata, "case", "T/NK"))
    table = estimates.table(estimates.chosen.positions[0], np.arange(adata.n_vars))
    rows = ulvpy.get.rank_genes_ulv_df(adata, "case", split="T/NK").set_index("names").loc[table["name"]]
    assert_array_equal(table[["estimate", "low", "high"]], rows[["logfoldchanges", "lfc_ci_low", "lfc_ci_high"]])
    assert_allclose(table["log_p"], -np.log10(rows["pvals"]))
    assert list(table["status"]) == list(rows["status"])
    assert list(table["call"].isna()) == list(rows["status"] != "tested")


def test_a_call_is_the_direction_that_was_tested_whatever_column_is_drawn(adata):
    """One cell in ten is very high in the cases, and the others are lower: the mean rises where the ranks fall."""
    adata.X = np.random.default_rng(0).normal(10, 1, adata.shape).astype(np.float32)
    is_case = (adata.obs["group"] == "case").to_numpy()
    adata.X[is_case, 0] += np.resize([100.0] + [-4.0] * 4, is_case.sum())
    with quiet():
        run(adata, metric="mean")
    (summary,) = ulvpy.get.summary(adata).itertuples()
    table = data.Estimates(select(adata), "pi").table(0, np.arange(adata.n_vars))
    assert (table["estimate"][0] < 0.5, table["call"][0]) == (True, "Higher")
    assert [sum(table["call"] == call) for call in ("Higher", "Lower")] == [summary.n_higher, summary.n_lower]


def test_the_report_holds_the_table_of_the_plots(tmp_path):
    page = report_text(with_other_result(), tmp_path)
    (comparison,) = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["comparisons"]
    block, arrays = base64.b64decode(re.search(r'id="block-0">(.*?)</script>', page)[1]), {}
    for name, dtype, size in comparison["arrays"]:
        arrays[name] = np.frombuffer(block, f"<{dtype}", size)
        block = block[arrays[name].nbytes :]
    chosen = select(with_other_result())
    table = data.Estimates(chosen).table(0, arrays["gene"].astype(int))
    assert list(table["name"]) == list(ulvpy.get.rank_genes_ulv_df(chosen.adata)["names"])
    for name, column in {"effect": "estimate", "low": "low", "high": "high", "logP": "log_p"}.items():
        assert_allclose(arrays[name], table[column], rtol=1e-6)
    assert list(np.array(["Not significant", "Higher", "Lower"])[arrays["finding"]]) == list(table["call"])
    (levels,) = data.levels_by_split(chosen)
    unpacked = arrays["lowest"] + arrays["step"] * arrays["levels"].reshape(len(table), -1).T
    assert_allclose(unpacked, levels.values[:, table.index], rtol=1e-3)
    assert comparison["samples"]["subject"] == list(levels.samples["subject"])


def test_a_reference_that_several_tests_share_is_one_set_of_samples():
    adata = with_two_splits(three_groups=True)
    (together,), (alone,) = (data.levels_by_split(select(adata, group, "B")) for group in (None, "case"))
    assert list(together.samples["group"]) == list(np.repeat(list(THREE), 4))
    shared, columns = together.samples["group"] != "mild", ["subject", "group"]
    assert_array_equal(together.samples[shared][columns], alone.samples[columns])
    assert_array_equal(together.values[shared, 0], alone.values[:, 0])


def test_the_pooled_rest_comes_last_and_is_flagged_with_one_of_its_members():
    adata = with_two_splits(three_groups=True, reference="rest")
    (levels,) = data.levels_by_split(select(adata, "mild", "B"))
    assert list(levels.samples["group"]) == ["mild"] * 4 + ["rest"] * 8
    checks = pd.DataFrame({"split": ["B", "B", "T/NK"], "subject": ["s0", "s4", "s1"], "flagged": True})
    samples = data.with_checks(levels, checks.assign(group=["control", "mild", "control"], checked=False))
    assert list(samples["subject"][samples["flagged"]]) == ["s4", "s0"]


def test_only_the_swapped_samples_are_flagged():
    chosen = select(with_a_swapped_pair())
    checks = data.sample_checks(chosen)
    flagged = [data.with_checks(levels, checks).query("flagged") for levels in data.levels_by_split(chosen)]
    assert [list(samples["subject"]) for samples in flagged] == [[], ["s2", "s2"]]


def test_old_and_new_names_work_after_var_names_were_replaced():
    adata = with_other_result()
    renamed = adata.copy()
    renamed.var_names = list(renamed.var["symbol"])
    assert select(renamed).find(["g3", "SYM3"]) == [3, 3]
    (expected,) = data.read_expression(select(adata), "g3")
    for one in data.read_expression(select(renamed), ["g3", "SYM3"]):
        assert_array_equal(one.values, expected.values)
    pairs = data.read_pairs(renamed, KEY, ["g3", "SYM3"], None, None, None, None)
    assert_allclose(pairs.pi, [ulvpy.get.pairwise_pi(adata, "g3")] * 2)


@pytest.mark.parametrize(
    ("version", "key", "groups"),
    [(1, KEY, ["control", "Größe", "CD4+/CD8"]), (2, KEY, ["control", "Größe", "CD4+/CD8"]), (2, "contrast", None)],
)
def test_results_of_older_formats_have_their_groups_and_levels(version, key, groups):
    chosen = select(stored(version), key=key)
    groups = groups or ["Größe", "control", "CD4+/CD8"]  # That call set its reference.
    assert list(data.Grouping(chosen.result).groups) == groups
    found = data.levels_by_split(chosen)
    for levels, cells in zip(found, data.read_expression(chosen, "g0"), strict=True):
        assert list(levels.samples["group"]) == list(cells.samples["group"]) == list(np.repeat(groups, 3))
        assert np.corrcoef(levels.values[:, 0], cells.samples["mean"])[0, 1] > 0.8
    assert bool(data.Estimates(chosen).note) == (version == 1)
