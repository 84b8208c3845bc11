"""The questions that follow a test: each in a hard null, with a planted effect, and in every design."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import ulvpy
from studies import KEY, assert_same, make_study, quiet, run, thinned
from ulvpy import tl

SIXES = {"control": range(6), "case": range(6, 12)}
PAIRS = {"control": range(6), "case": range(6)}


def column(adata, name, level):
    return (adata.obs[[name]] == level).to_numpy()


def rate(pvals):
    return np.mean(pvals.dropna() < 0.05)


class TestCompareSplits:
    @pytest.mark.parametrize("groups", [SIXES, PAIRS], ids=["unpaired", "paired"])
    def test_equal_changes_on_other_baselines_pass_and_a_specific_one_is_found(self, groups):
        adata, gene = make_study(groups, cells=120, genes=1500, spread=0.4, sample_spread=0.1), np.arange(1500)
        adata.obs["type"] = np.resize(["a", "b", "c"], adata.n_obs)
        in_b, is_control = column(adata, "type", "b"), column(adata, "group", "control")
        keep = np.where(in_b & (gene < 300), 1 / 8, 1) * np.where(is_control & (gene < 300), 1 / 2, 1)
        with quiet():  # A fifth of the genes rise.
            run(thinned(adata, keep * np.where(in_b & is_control & (gene >= 1460), 1 / 3, 1)), split_by="type")
        rows = tl.compare_splits(adata).query("split == 'b'").set_index("names").reindex(adata.var_names)
        assert 0.02 < rate(rows["pvals"][:300]) < 0.08
        assert 0.025 < rate(rows["pvals"][300:1460]) < 0.065
        assert rate(rows["pvals_any"][:1460]) < 0.065
        assert rate(rows["pvals"][1460:]) > 0.9
        assert rows["difference"][1460:].median() == pytest.approx(np.log2(3), abs=0.15)

    def test_each_gene_is_compared_among_the_splits_that_tested_it(self):
        adata = make_study(SIXES, cells=60, genes=80)
        adata.obs["type"] = np.resize(["a", "b", "c"], adata.n_obs)
        gone = column(adata, "type", "c") & (np.arange(80) < 2) | column(adata, "type", "b") & (np.arange(80) == 0)
        folds = run(thinned(adata, ~gone), "age", split_by="type")["logfoldchanges"]
        rows = tl.compare_splits(adata).sort_values("split").set_index("names")
        assert "g0" not in rows.index
        assert rows.loc["g1", "n_splits"].tolist() == [2, 2]
        assert rows.loc["g1", "pvals"].tolist() == pytest.approx(rows.loc["g1", "pvals_any"].tolist(), rel=0.1)
        a, b, c = folds["g2"]
        np.testing.assert_allclose(
            rows.loc["g2", "difference"], [a - (b + c) / 2, b - (a + c) / 2, c - (a + b) / 2], atol=1e-5
        )
        assert set(tl.compare_splits(adata, split=["a", "b"])["n_splits"]) == {2}

    def test_it_needs_two_splits(self, adata):
        run(adata)
        with pytest.raises(ValueError, match="no splits to compare"):
            tl.compare_splits(adata)

    def test_monocytes_respond_otherwise_than_t_cells(self, real):
        adata = real("kang_3donors_8types")
        with quiet():
            run(adata, None, "stim", "ind", split_by="cell", size_factor_key="total_counts")
        rows = tl.compare_splits(adata, split=["CD14+ Monocytes", "CD4 T cells"])
        assert (rows["pvals_adj"] < 0.05).groupby(rows["split"]).sum().min() >= 5


class TestGeneSets:
    @pytest.mark.parametrize("groups", [SIXES, PAIRS], ids=["unpaired", "paired"])
    def test_genes_that_vary_together_make_no_false_pathway(self, groups):
        adata, rng = make_study(groups, genes=3000), np.random.default_rng(0)
        together = np.repeat(rng.uniform(0.3, 1, (12, 300)), 10, axis=1)[np.arange(adata.n_obs) // 30]
        run(thinned(adata, together * np.where(column(adata, "group", "case") & (np.arange(3000) < 10), 0.3, 1)), "age")
        rows = tl.rank_gene_sets(adata, {f"set {k}": adata.var_names[10 * k : 10 * k + 10] for k in range(300)})
        assert rows.loc[0, ["source", "direction", "n_genes"]].tolist() == ["set 0", "lower", 10]
        assert set(rows["leading_genes"][0].split(", ")) == set(adata.var_names[:10])
        assert 0.02 < rate(rows["pvals"][1:]) < 0.08

    def test_a_set_of_one_gene_is_near_a_t_test_of_its_levels(self):
        adata = make_study(SIXES, cells=100)
        run(adata)
        rows = tl.rank_gene_sets(adata, {gene: [gene] for gene in adata.var_names}, min_genes=1).set_index("source")
        levels = ulvpy.get.latent_levels(adata).layers["log2_fold"]
        expected = stats.ttest_ind(levels[:6], levels[6:])
        assert np.corrcoef(rows["scores"][adata.var_names], expected.statistic)[0, 1] > 0.98
        np.testing.assert_allclose(rows["df"], 10)

    def test_weights_symbols_and_small_sets(self):
        adata = make_study(changed=20)
        adata.var["symbol"] = adata.var_names.str.upper()
        run(adata)
        net = pd.DataFrame({"source": "signed", "target": adata.var["symbol"][:20], "weight": np.resize([1, -1], 20)})
        net = pd.concat([net, net.assign(source="unsigned", weight=1), net[:2].assign(source="small")])
        rows = tl.rank_gene_sets(adata, net, gene_symbols="symbol").set_index("source")
        assert rows.loc["signed", "pvals"] < 1e-4 < 0.01 < rows.loc["unsigned", "pvals"]
        assert rows.loc["signed", "effect"] == pytest.approx(np.log2(2.5), abs=0.15)
        assert np.isnan(rows.loc["small", "pvals"])
        with pytest.raises(ValueError, match=r"No gene of net.*gene_symbols"):
            tl.rank_gene_sets(adata, net)

    @pytest.mark.parametrize(
        ("net", "match"),
        [
            ({"a": "g1"}, "must be a list"),
            ({"a": []}, "no set with genes"),
            (["g1"], "must be a dict"),
            ({"a": ["g1", "g2"]}, "No set has 5"),
            (pd.DataFrame({"Source": ["a"], "target": ["g1"]}), "Did you mean 'Source'"),
            (pd.DataFrame({"source": ["a"], "target": ["g1"], "weight": ["0,5"]}), "finite numbers, not '0,5'"),
            (pd.DataFrame({"source": ["a"], "target": ["g1"], "mor": [1]}), "would be ignored"),
            (pd.DataFrame({"source": "a", "target": ["g1", "g1"], "weight": [1, -1]}), "several different weights"),
        ],
    )
    def test_sets_that_cannot_be_read(self, adata, net, match):
        run(adata)
        with pytest.raises((ValueError, TypeError, KeyError), match=match):
            tl.rank_gene_sets(adata, net)

    @pytest.mark.parametrize(
        ("groups", "options"),
        [(SIXES, {}), (PAIRS, {}), (SIXES, {"match_depth": False}), (SIXES, {"method": "closed_form"})],
        ids=["unpaired", "paired", "as given", "closed form"],
    )
    def test_the_direction_the_effect_and_the_score_of_random_sets_agree(self, groups, options):
        adata, rng = make_study(groups, changed=60), np.random.default_rng(0)
        with quiet():
            run(adata, **options)
        net = pd.DataFrame({"source": np.arange(3000) // 10, "target": rng.choice(adata.var_names, 3000)})
        rows = tl.rank_gene_sets(adata, net.drop_duplicates().assign(weight=lambda net: rng.normal(size=len(net))))
        assert (np.where(rows["effect"] > 0, "higher", "lower") == rows["direction"]).all()
        assert (rows["effect"] * rows["scores"] > 0).all()

    def test_the_effect_is_the_fold_change_even_if_that_is_large(self):
        adata = make_study(SIXES, changed=20, fold=20)
        run(adata)
        rows = tl.rank_gene_sets(adata, {"up": adata.var_names[:20:2], "down": adata.var_names[1:20:2]})
        effects = rows.set_index("source")["effect"][["up", "down"]]
        assert effects.tolist() == pytest.approx([np.log2(20), -np.log2(20)], abs=0.3)

    def test_an_interferon_set_leads(self, real):
        adata, rng = real("kang_bcells"), np.random.default_rng(0)
        run(adata, None, "stim", "ind")
        sets = {f"random {k}": rng.choice(adata.var_names, 10, replace=False) for k in range(200)}
        sets["interferon"] = ["ISG15", "IFI6", "MX1", "MX2", "IFIT1", "IFIT3", "OAS1", "RSAD2", "ISG20", "IRF7"]
        assert tl.rank_gene_sets(adata, sets).loc[0, ["source", "direction"]].tolist() == ["interferon", "higher"]


class TestBalance:
    @pytest.fixture
    def shifted(self):
        """Cases have 70% of their cells in the state that lowers 400 genes, and controls 30%."""
        adata = make_study(SIXES, cells=60, genes=1500)
        share = np.where(adata.obs["group"] == "case", 7, 3)
        adata.obs["state"] = np.where(np.arange(adata.n_obs) % 10 < share, "low", "high")
        changed = column(adata, "group", "case") & (np.arange(1500) >= 1470)
        return thinned(
            adata, np.where(column(adata, "state", "low") & (np.arange(1500) < 400), 0.2, 1) / (1 + 2 * changed)
        )

    @pytest.mark.parametrize("options", [{}, {"match_depth": False}])
    def test_the_markers_of_a_state_no_longer_look_regulated(self, shifted, options):
        rows = run(shifted, balance_by="state", **options)
        with quiet():
            assert rate(run(shifted, **options)["pvals"][:400]) > 0.5
        assert 0.02 < rate(rows["pvals"][:400]) < 0.08
        assert rate(rows["pvals"][1470:]) > 0.9

    def test_the_weights_equal_repeating_cells(self):
        adata = make_study(cells=30, genes=60)
        is_case = (adata.obs["group"] == "case").to_numpy()
        adata.obs["state"] = (np.arange(adata.n_obs) % 3 == 0) == is_case
        repeated = adata[np.repeat(np.arange(adata.n_obs), 1 + (np.arange(adata.n_obs) % 3 == 0))]
        with pytest.warns(UserWarning, match="not unique"):
            repeated = repeated.copy()
        options = {"method": "closed_form", "match_depth": False}
        np.testing.assert_allclose(run(adata, balance_by="state", **options)["pi"], run(repeated, **options)["pi"])

    def test_a_rare_state_goes_and_a_sample_without_a_main_one_goes(self, shifted):
        shifted.obs.iloc[:3, shifted.obs.columns.get_loc("state")] = "rare"
        shifted.obs.loc[shifted.obs["subject"] == "s7", "state"] = "high"
        with pytest.warns(
            ulvpy.ULVWarning, match=r"(?s)no cell of 'rare'.*lacking a common level of 'state': subject 's7'"
        ):
            rows = run(shifted, balance_by="state")
        kept = shifted[(shifted.obs["state"] != "rare") & (shifted.obs["subject"] != "s7")].copy()
        assert_same(rows, run(kept, balance_by="state"))
        assert ulvpy.get.pairwise_pi(shifted, "g0").shape == (5, 6)

    def test_a_column_of_the_subjects_is_refused(self, adata):
        with pytest.raises(ValueError, match=r"constant within each sample.*covariate"):
            run(adata, balance_by="sex")


class TestVariability:
    @pytest.mark.parametrize("of", ["cells", "subjects"])
    def test_a_changed_mean_depth_and_cell_number_are_no_changed_spread(self, of):
        adata = make_study(SIXES, cells=[150] * 6 + [50] * 6, genes=1200, changed=600, fold=3, depth=0.6)
        run(adata)
        rows = tl.rank_genes_variability(adata, of=of).set_index("names").reindex(adata.var_names)
        assert 0.015 < rate(rows["pvals"][:600]) < 0.075
        assert 0.015 < rate(rows["pvals"][600:]) < 0.075

    @pytest.mark.parametrize("of", ["cells", "subjects"])
    def test_more_spread_is_found_despite_bursts(self, of):
        adata = make_study({"control": range(12), "case": range(12, 24)}, cells=60, genes=400, spread=0.1)
        unit = np.arange(adata.n_obs) if of == "cells" else adata.obs["subject"].cat.codes.to_numpy()
        keep = np.where(adata.obs["group"] == "case", np.array([0.05, 0.95])[unit % 2], 0.5)
        thinned(adata, np.where(np.arange(400) < 40, keep[:, None], 1))
        adata.X.data[np.random.default_rng(0).random(adata.X.nnz) < 1 / 200] *= 50
        run(adata)
        rows = tl.rank_genes_variability(adata, of=of).set_index("names").reindex(adata.var_names).dropna()
        planted = rows[rows.index.isin(adata.var_names[:40])]
        assert rate(planted["pvals"]) > 0.6
        assert (planted["log2_ratio"][planted["pvals"] < 0.05] > 0).all()
        assert rate(rows["pvals"].drop(planted.index)) < 0.08

    @pytest.mark.parametrize("mean_change", [lambda x: x + 10, lambda x: 3 * x], ids=["shifted", "multiplied"])
    def test_protein(self, mean_change):
        adata, rng = make_study(SIXES, cells=[100] * 6 + [30] * 6, genes=400), np.random.default_rng(0)
        is_case = column(adata, "group", "case")
        x = 5 + rng.normal(size=adata.shape) * np.where(is_case & (np.arange(400) < 20), 2, 1)
        x *= rng.lognormal(0, 0.05, (12, 400))[adata.obs["subject"].cat.codes]
        adata.X = np.where(is_case & (np.arange(400) >= 200), mean_change(x), x)
        with quiet():
            run(adata, match_depth=False)
        rows = tl.rank_genes_variability(adata).set_index("names").reindex(adata.var_names)
        assert rows["log2_ratio"][:20].median() == pytest.approx(1, abs=0.15)
        assert rate(rows["pvals"][:20]) == 1
        assert 0.01 < rate(rows["pvals"][20:]) < 0.08

    def test_two_subjects_a_group_show_no_variance(self):
        adata = make_study({"control": range(2), "case": range(2, 4)})
        run(adata)
        with pytest.raises(ValueError, match="fewer than three subjects"):
            tl.rank_genes_variability(adata, of="subjects")


class TestCheckSamples:
    @pytest.mark.parametrize(
        ("groups", "finding"), [(SIXES, "subject 's2' of group 'case' resembles"), (PAIRS, "'s2' look swapped")]
    )
    def test_a_wrong_label_is_flagged_and_warned_of(self, groups, finding):
        adata = make_study(groups, changed=40)
        run(adata)
        assert not tl.check_samples(adata)["flagged"].any()
        wrong = adata.obs["subject"] == "s2"
        adata.obs.loc[wrong, "group"] = np.where(adata.obs["group"][wrong] == "case", "control", "case")
        with pytest.warns(ulvpy.ULVWarning, match=finding):
            run(adata)
        rows = tl.check_samples(adata)
        assert set(rows["subject"][rows["flagged"]]) == {"s2"}
        assert rows["resemblance"][rows["flagged"]].tolist() == pytest.approx([1] * rows["flagged"].sum(), abs=0.2)

    @pytest.mark.parametrize(
        "groups",
        [
            {"control": range(3), "case": range(3)},
            {"control": range(4), "case": range(4)},
            {"control": range(2), "case": range(2, 4)},
        ],
        ids=["three pairs", "four pairs", "two against two"],
    )
    def test_labels_that_are_too_few_to_check_are_said_to_be_unchecked(self, groups):
        adata = make_study(groups, changed=40)
        with quiet():
            run(adata)
        rows = tl.check_samples(adata)
        assert rows["reason"].str.startswith("Its label was not checked:").all()
        assert rows["flagged"].dtype == bool
        assert not rows["flagged"].any()

    def test_only_the_labels_that_were_checked_pass_without_a_word(self):
        adata = make_study({"control": range(5), "same": range(5, 10), "case": range(10, 15)}, changed=60)
        run(adata)
        reasons = tl.check_samples(adata).groupby("group")["reason"].agg(lambda texts: {t.split(":")[0] for t in texts})
        assert reasons.to_dict() == {
            "case": {""},
            "control": {"Its label was not checked in every comparison"},
            "same": {"Its label was not checked"},
        }

    def test_cells_of_another_type_are_flagged(self):
        adata = make_study(SIXES, cells=100, genes=600)
        foreign = (adata.obs["subject"] == "s4").to_numpy() & (np.arange(adata.n_obs) % 5 == 0)
        run(thinned(adata, np.where(~foreign[:, None] & (np.arange(600) < 40), 0.02, 1)))
        rows = tl.check_samples(adata).set_index("subject")
        assert list(rows.index[rows["flagged"]]) == ["s4"]
        assert rows["weight"].idxmin() == "s4"

    def test_a_swapped_pair_of_real_donors(self, real):
        adata = real("kang_bcells")
        wrong = adata.obs["ind"].astype(str) == "1244"
        adata.obs.loc[wrong, "stim"] = np.where(adata.obs["stim"][wrong] == "stim", "ctrl", "stim")
        with pytest.warns(ulvpy.ULVWarning, match="'1244' look swapped"):
            run(adata, None, "stim", "ind")


def every_answer(adata):
    return [
        tl.compare_splits(adata),
        tl.rank_gene_sets(adata, {"first": [f"g{i}" for i in range(8)], "others": [f"g{i}" for i in range(8, 30)]}),
        tl.rank_genes_variability(adata, of="subjects"),
        tl.check_samples(adata),
        ulvpy.get.latent_levels(adata, split="T/NK").to_df("log2_fold"),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"reference": "rest"}, {"match_depth": False}, {"method": "permutation", "metric": "mean"}],
    ids=str,
)
@pytest.mark.parametrize("groups", [{"control": range(6), "case": range(3, 9)}], ids=["partly paired"])
def test_the_answers_survive_saving_scaling_subsetting_and_renaming(groups, options, tmp_path):
    adata = make_study(groups, cells=60, genes=80, changed=8)
    adata.obs["type"] = np.resize(["B", "T/NK"], adata.n_obs)
    with quiet():
        run(adata, "age", split_by="type", **options)
    spread = tl.rank_genes_variability(adata)
    expected = every_answer(adata)
    adata.write_h5ad(tmp_path / "result.h5ad")
    again = anndata.read_h5ad(tmp_path / "result.h5ad")[:, :10].copy()
    again.X = stats.zscore(sparse.csr_matrix(again.X).toarray())
    again.obs["group"] = again.obs["group"].cat.rename_categories(str.upper)
    np.testing.assert_array_equal(again.uns[KEY]["variability_of_cells"]["pvals"], spread["pvals"])
    for found, wanted in zip(every_answer(again), expected, strict=True):
        assert len(found)
        assert_same(found, wanted)


def test_levels_past_the_limit_are_computed_again(monkeypatch):
    adata = make_study(SIXES, cells=60, genes=80, changed=8)
    adata.obs["type"] = np.resize(["B", "T/NK"], adata.n_obs)
    run(adata, split_by="type")
    expected = every_answer(adata)
    monkeypatch.setattr("ulvpy._pipeline.run._driver.MOST_STORED_LEVELS", 100)
    run(adata, split_by="type")
    assert "levels" not in adata.uns[KEY]
    for found, wanted in zip(every_answer(adata), expected, strict=True):
        pd.testing.assert_frame_equal(found, wanted, rtol=1e-3, atol=1e-5)
