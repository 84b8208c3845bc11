"""The table of rules, the argument that overrides it, and the record that a result keeps of it."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import scanpy as sc

import ulvpy
from recognition import recognised
from saving import reloaded
from studies import KEY, assert_same, make_study, quiet, run, with_values
from ulvpy._counts.recognise import RULES
from ulvpy._store import read_result

NAMES = [rule.__name__ for rule in RULES]


def counts():
    rng = np.random.default_rng(0)
    return rng.poisson(rng.lognormal(-1, 1.2, 400) * rng.lognormal(0, 0.5, (200, 1))).astype(float)


def normalised(x, total=1e4):
    return x / x.sum(axis=1, keepdims=True) * total


def lowered(x, rng):
    return x * rng.uniform(0.8, 1, x.shape)


def amplified(x, rng):
    return np.rint(rng.gamma(3 * x + 1e-12, 12))


# For each rule: values that it decides, what else the call says, and whether depth is then matched.
EXAMPLES = {
    "not_wanted": (lambda x, rng: x, {"match_depth": False}, False),
    "declared": (lambda x, rng: np.sqrt(x), {"declared": "counts"}, True),
    "normalised_fractions": (lambda x, rng: normalised(lowered(x, rng)), {"totals": 0.9 * counts().sum(axis=1)}, True),
    "partly_whole": (lambda x, rng: (x + 20) - (rng.random(x.shape) < 0.6) * rng.random(x.shape), {}, True),
    "estimated_reads": (lambda x, rng: x * rng.lognormal(1.5, 1.2, x.shape), {}, True),
    "corrected_counts": (lowered, {}, True),
    "measurements": (lambda x, rng: x - x.mean(axis=0), {}, False),
    "whole_counts": (lambda x, rng: np.log1p(normalised(x)), {}, True),
    "mixed_batches": (lambda x, rng: np.vstack([x, rng.normal(size=(20, 400))]), {}, False),
    "only_zeros": (lambda x, rng: 0 * x, {}, False),
    "too_few_values": (lambda x, rng: rng.gamma(5, 1, (200, 1)), {}, False),
    "one_step": (lambda x, rng: rng.gamma(5, 1, x.shape).round(1), {}, False),
    "panel": (lambda x, rng: x[:, :20], {}, False),
    "vouched_for": (lambda x, rng: np.minimum(x, 1), {"match_depth": True}, True),
    "binary": (lambda x, rng: np.minimum(x, 1), {}, False),
    "no_ones": (lambda x, rng: normalised(x, np.median(x.sum(axis=1))).round(), {}, False),
    "reads": (amplified, {}, True),
}


@pytest.mark.parametrize("name", NAMES)
def test_every_rule_decides_something_that_no_earlier_one_does(name):
    change, call, is_matched = EXAMPLES[name]
    found = recognised(change(counts(), np.random.default_rng(1)), **call)
    assert name in found.rule.split(", ")
    assert bool(found.why_not) != is_matched


def test_the_docs_list_every_rule_in_its_order():
    page = (Path(__file__).parents[2] / "docs/recognition.md").read_text("utf-8")
    assert re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE) == NAMES


def test_intensities_in_whole_numbers_are_no_counts():
    assert "no count of one" in recognised(np.random.default_rng(0).normal(500, 50, (200, 60)).round()).why_not


def test_large_logarithms_are_not_whole_numbers_in_another_base():
    x = np.random.default_rng(0).poisson(0.02, (200, 1000))
    found = recognised(np.log1p(normalised(x)))
    assert (found.kind, found.rate) == ("log1p of scaled counts", 1)


@pytest.mark.parametrize("share_of_ones", [0, 0.5])
def test_shares_from_zero_to_one_are_no_corrected_counts(share_of_ones):
    x, rng = counts(), np.random.default_rng(0)
    assert recognised((x > 0) * np.maximum(rng.beta(3, 1, x.shape), rng.random(x.shape) < share_of_ones)).why_not


def read_as(adata):
    return adata.uns[KEY]["params"]["values"]


class TestDeclaredValues:
    def test_they_change_nothing_where_the_rules_agree(self, adata):
        assert_same(run(adata.copy(), values="counts"), run(adata))

    @pytest.mark.parametrize(
        "change",
        [lambda x, rng: x * rng.uniform(0.5, 1.5, x.shape), lambda x, rng: 2 * x, lambda x, rng: x / 2, amplified],
        ids=["fractions", "even numbers", "halves", "like reads"],
    )
    def test_counts_are_taken_as_they_are(self, adata, change):
        with_values(adata, change)
        adata.obs["sum"] = np.ravel(adata.X.sum(axis=1))
        with quiet():
            ulvpy.tl.rank_genes_formula(adata, "~ group", "subject", term="group", values="counts")
        assert read_as(adata) in ("counts", "fractional counts")
        depths = adata.uns[KEY]["samples"].set_index("subject")["depth"]
        means = adata.obs.groupby("subject", observed=True)["sum"].mean()
        # The factors for composition have a geometric mean of one.
        assert np.log(depths.to_numpy()).mean() == pytest.approx(np.log(means).mean(), abs=1e-5)

    def test_reads_become_molecules_even_with_few_to_a_molecule(self):
        adata = make_study(depth=0.5)
        run(adata)
        molecules = adata.uns[KEY]["samples"]["depth"].mean()
        run(with_values(adata, lambda x, rng: rng.poisson(1.5 * x) + x), values="reads")
        assert read_as(adata) == "reads"
        assert adata.uns[KEY]["samples"]["depth"].mean() == pytest.approx(molecules, rel=0.15)

    def test_a_panel_still_needs_its_depths(self, adata):
        adata.obs["size"] = np.ravel(adata.X.sum(axis=1))
        panel = with_values(adata[:, :20].copy(), lowered)
        with pytest.warns(ulvpy.ULVWarning, match="no measure of depth, so the values were ranked as given. Name"):
            run(panel, values="counts")
        with pytest.raises(ValueError, match=r"lfc_threshold needs counts.*size_factor_key"):
            run(panel, values="counts", lfc_threshold=1)
        with pytest.raises(ValueError, match="20 features are too few"):
            run(panel, values="reads", size_factor_key="size")
        with quiet():
            run(panel, values="counts", size_factor_key="size")
        assert read_as(panel) == "fractional counts"

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"values": "umis"}, "values='umis' is unknown. Choose from 'counts', 'reads'"),
            ({"values": ["counts"]}, "is unknown"),
            ({"values": "counts", "match_depth": False}, "`values` is for matching depth"),
        ],
    )
    def test_nonsense_is_refused(self, adata, options, message):
        with pytest.raises(ValueError, match=message):
            run(adata, **options)

    @pytest.mark.parametrize(("n_values", "cells"), [(1, "1 cell"), (None, "240 cells")])
    def test_negative_values_are_refused(self, adata, n_values, cells):
        adata.X.data[:n_values] *= -1
        with pytest.raises(ValueError, match=f"values='counts', but X has negative values in {cells}"):
            run(adata, values="counts")

    def test_they_are_offered_where_the_rules_may_be_wrong(self, adata, caplog):
        caplog.set_level("INFO", "ulvpy")
        run(with_values(make_study(depth=0.5), amplified))
        assert "set values='counts'" in " ".join(caplog.messages)
        with pytest.raises(ValueError, match=r"Depth cannot be matched.*set values='counts'"):
            run(with_values(adata, lambda x, rng: x * rng.uniform(0.5, 1.5, x.shape)), match_depth=True)


class TestTheStoredRecord:
    @pytest.mark.parametrize(
        ("change", "options"),
        [(lowered, {}), (amplified, {}), (lambda x, rng: np.sqrt(x), {}), (lambda x, rng: 2 * x, {"values": "counts"})],
        ids=["fractions", "reads", "as given", "declared"],
    )
    def test_no_rule_runs_while_a_gene_is_drawn(self, change, options, monkeypatch, tmp_path):
        adata = with_values(make_study(depth=0.5), change)
        with quiet():
            rows = run(adata, method="closed_form", **options)
        adata = reloaded(adata, tmp_path)
        assert read_result(adata, KEY).settings.values == options.get("values")
        monkeypatch.setattr("ulvpy._counts.recognise._table.READINGS", [lambda seen: pytest.fail("A rule ran.")])
        assert ulvpy.get.pairwise_pi(adata, "g1").to_numpy().mean() == pytest.approx(rows.loc["g1", "pi"])
        assert ulvpy.pl.subject_boxplot(adata, "g1", show=False)
        with pytest.raises(pytest.fail.Exception, match="A rule ran"):
            run(adata)

    def test_it_names_the_rule(self, adata):
        run(with_values(adata, lambda x, rng: np.log1p(normalised(x))))
        assert json.loads(adata.uns[KEY]["params"]["encoding"])["rule"] == "whole_counts"

    def test_fractions_that_were_logged_after_the_test_are_still_the_same(self):
        adata = with_values(make_study(depth=0.5), lowered)
        run(adata)
        expected = ulvpy.get.pairwise_pi(adata, "g1")
        sc.pp.log1p(adata)
        np.testing.assert_allclose(ulvpy.get.pairwise_pi(adata, "g1"), expected, rtol=1e-4)
        adata.X.data[0] += 1
        with pytest.raises(ValueError, match="changed since the test was run"):
            ulvpy.get.pairwise_pi(adata, "g1")


def test_a_split_without_counts_is_left_out_though_its_cells_have_sizes(adata):
    adata.obs["kind"], adata.obs["size"] = np.resize(["B", "T"], adata.n_obs), np.ravel(adata.X.sum(axis=1))
    is_b = (adata.obs["kind"] == "B").to_numpy()
    with_values(adata, lambda x, rng: x * is_b[:, None])
    with pytest.warns(ulvpy.ULVWarning, match="120 cells with no counts in their whole split"):
        rows = run(adata, split_by="kind", size_factor_key="size")
    assert adata.uns[KEY]["skipped"]["split"].tolist() == ["T"]
    np.testing.assert_allclose(rows["pvals"], run(adata[is_b].copy(), size_factor_key="size")["pvals"])
