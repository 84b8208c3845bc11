"""The plots that show subjects."""

import numpy as np
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

import ulvpy
from pl.drawing import texts, ticks, with_a_skipped_split, with_other_result, with_two_splits
from studies import KEY, make_study, quiet, run
from ulvpy import pl

PAIRED = {"control": range(4), "case": range(4)}


@pytest.fixture
def tested():
    return with_other_result().copy()


def offsets(ax, index=0):
    return np.asarray(ax.collections[index].get_offsets())


def of_subject(adata, column):
    return adata.obs.groupby("subject", observed=True)[column].first()


def normalised(adata, gene):
    totals = np.ravel(adata.X.sum(axis=1))
    return adata.obs.assign(value=np.log1p(adata[:, gene].X.toarray()[:, 0] / totals * np.median(totals)))


def test_heatmaps_hold_the_pairwise_pi_in_the_order_of_the_covariate():
    adata = make_study({"control": range(3), "case": range(3, 8)}, changed=2)
    run(adata)
    age, axes = of_subject(adata, "age"), pl.pi_heatmap(adata, ["g0", "g1"], covariate="age", show=False)
    for gene, ax in zip(["g0", "g1"], axes, strict=True):
        rows, columns = ticks(ax.yaxis), ticks(ax.xaxis)
        assert (len(rows), len(columns)) == (5, 3)
        assert_allclose(ax.images[0].get_array(), ulvpy.get.pairwise_pi(adata, gene).loc[rows, columns])
        assert ax.images[0].norm(0.5) == pytest.approx(0.5)
        for band, subjects in zip(ax.child_axes[:2], (rows, columns), strict=True):
            assert list(band.images[0].get_array().ravel()) == list(age[subjects]) == sorted(age[subjects])
    assert axes[0].images[0].get_clim() == axes[1].images[0].get_clim()


def test_pairs_of_one_subject_are_marked():
    adata = make_study(PAIRED)
    run(adata)
    ax = pl.pi_heatmap(adata, "g0", covariate="sex", show=False)
    assert ticks(ax.yaxis) == ["s0", "s2", "s1", "s3"]
    assert offsets(ax).tolist() == [[i, i] for i in range(4)]
    assert "same subject" in texts(ax)[0]
    ax = pl.pi_by_covariate(adata, "g0", "age", show=False)
    assert_allclose(offsets(ax, 1), np.c_[np.zeros(4), np.diag(ulvpy.get.pairwise_pi(adata, "g0"))])


def test_a_paired_formula_counts_samples_and_subjects():
    adata = make_study(PAIRED)
    ulvpy.tl.rank_genes_formula(adata, "~ group", "subject", term="group")
    ax = pl.pi_heatmap(adata, "g0", show=False)
    assert ax.get_xlabel() == ax.get_ylabel() == "8 samples of 4 subjects"
    assert len(set(ticks(ax.xaxis))) == len(offsets(ax)) == 8


def test_pi_by_covariate(tested):
    pi, age, sex = ulvpy.get.pairwise_pi(tested, "g0"), of_subject(tested, "age"), of_subject(tested, "sex")
    gaps = np.subtract.outer(age[pi.index].to_numpy(), age[pi.columns].to_numpy()).ravel()
    ax = pl.pi_by_covariate(tested, "g0", "age", show=False)
    assert_allclose(offsets(ax), np.c_[gaps, pi.to_numpy().ravel()])
    assert_allclose(np.polyfit(*ax.lines[0].get_data(), 1), np.polyfit(gaps, pi.to_numpy().ravel(), 1))

    ax = pl.pi_by_covariate(tested, "g0", "sex", show=False)
    x, y = offsets(ax).T
    assert ticks(ax.xaxis) == ["f\nvs f", "f\nvs m", "m\nvs f", "m\nvs m"]
    expected = pi.loc[list(sex[pi.index] == "f"), list(sex[pi.columns] == "m")].to_numpy().ravel()
    assert_allclose(y[np.rint(x) == 1], expected)
    assert_allclose(ax.lines[1].get_ydata(), expected.mean())
    assert ticks(pl.pi_by_covariate(tested, "g0", "subject", show=False).xaxis) == ["different"]


def test_boxes_show_counts_at_one_depth_in_the_users_colours():
    adata = make_study(depth=3)
    adata.uns["group_colors"] = np.array(["#112233", "#445566"])
    with quiet():
        run(adata)
    ax = pl.subject_boxplot(adata, "g0", show=False)
    values = normalised(adata, "g0").groupby("subject", observed=True)["value"]
    assert_allclose(offsets(ax)[:, 1], values.mean()[ticks(ax.xaxis)], rtol=1e-5)
    tops = [box.get_path().vertices[:, 1].max() for box in ax.patches]
    assert_allclose(tops, values.quantile(0.75)[ticks(ax.xaxis)], rtol=1e-5)
    assert [to_hex(box.get_facecolor()) for box in ax.patches] == ["#112233"] * 4 + ["#445566"] * 4


@pytest.mark.parametrize("source", [{"layer": "logged"}, {"use_raw": True}])
def test_boxes_read_the_matrix_that_was_tested(adata, source):
    expected = normalised(adata, "g5").groupby("subject", observed=True)["value"].mean()
    counts = adata.X.toarray()
    totals = counts.sum(axis=1, keepdims=True)
    adata.X = np.log1p(counts / totals * np.median(totals))
    adata.layers["logged"], adata.raw = adata.X.copy(), adata.copy()
    adata.X = adata.X * 0
    run(adata, **source)
    assert_allclose(offsets(pl.subject_boxplot(adata, "g5", show=False))[:, 1], expected, rtol=1e-5)


def test_a_long_tail_is_cut_and_counted(adata):
    adata.X = np.random.default_rng(0).normal(size=adata.shape).astype(np.float32)
    adata.X[:3, 0] = 1000
    with quiet():
        run(adata)
    ax = pl.subject_boxplot(adata, "g0", show=False)
    assert ax.get_title("right") == "3 higher"
    assert offsets(ax)[:, 1].max() < ax.get_ylim()[1] < 1000


def test_the_rest_is_pooled_for_one_group_and_splits_get_panels():
    adata = make_study(dict.fromkeys("abc", range(4)))
    adata.obs["type"] = np.resize(["B", "T"], adata.n_obs)
    with quiet():
        run(adata, reference="rest", split_by="type")
    axes = pl.subject_boxplot(adata, "g0", show=False)
    assert [(ax.get_title(), len(ax.patches)) for ax in axes] == [("B\ng0", 12), ("T\ng0", 12)]
    cells = normalised(adata, "g0").query("type == 'T'")
    expected = cells.groupby([cells["group"] != "b", "subject"], observed=True)["value"].mean()
    assert_allclose(offsets(pl.subject_boxplot(adata, "g0", "b", split="T", show=False))[:, 1], expected, rtol=1e-5)
    assert pl.pi_heatmap(adata, "g0", "b", split="T", show=False).get_xlabel() == "rest (n = 4)"
    with pytest.raises(ValueError, match="takes one comparison"):
        pl.pi_heatmap(adata, "g0")


def test_expression_by_covariate(tested):
    means = normalised(tested, "g0").groupby("subject", observed=True)["value"].mean()
    ax = pl.expression_by_covariate(tested, "g0", "age", show=False)
    assert_allclose(offsets(ax, 1), np.c_[of_subject(tested, "age"), means][4:], rtol=1e-5)
    ax = pl.expression_by_covariate(tested, "g0", "sex", show=False)
    x, y = offsets(ax).T
    assert [ticks(ax.xaxis)[round(place)] for place in x] == list("fmfm")
    assert_allclose(y, means[:4], rtol=1e-5)
    ax = pl.expression_by_covariate(tested, "g0", "group", show=False)
    assert_allclose([np.mean(bar.get_xdata()) for bar in ax.lines], [0, 1], atol=1e-9)


def test_expression_by_covariate_has_each_splits_own_samples():
    adata = with_two_splits()
    means = normalised(adata, "g0").groupby(["type", "subject"], observed=True)["value"].mean()
    for split, ax in zip(["B", "T/NK"], pl.expression_by_covariate(adata, "g0", "age", show=False), strict=True):
        assert_allclose(offsets(ax, 1), np.c_[of_subject(adata, "age"), means[split]][4:], rtol=1e-5)


@pytest.mark.parametrize("plot", [pl.pi_by_covariate, pl.expression_by_covariate])
def test_bad_covariates_are_named(tested, plot):
    tested.obs["noise"] = np.arange(tested.n_obs)
    tested.obs["partial"] = tested.obs["age"].where(tested.obs["subject"] != "s2")
    with pytest.raises(ValueError, match="'noise' varies within"):
        plot(tested, "g0", "noise")
    with pytest.raises(KeyError, match="Did you mean 'age'"):
        plot(tested, "g0", "Age")
    with pytest.warns(ulvpy.ULVWarning, match="missing for them: 's2'"):
        ax = plot(tested, "g0", "partial", show=False)
    assert len(offsets(ax)) == (12 if plot is pl.pi_by_covariate else 3)


def test_a_formula_orders_samples_by_its_term(adata):
    ulvpy.tl.rank_genes_formula(adata, "~ sex + age", "subject", term="age")
    age = of_subject(adata, "age").sort_values()
    expected = [f"{subject} ({value:g})" for subject, value in age.items()]
    assert ticks(pl.subject_boxplot(adata, "g0", show=False).xaxis) == expected
    assert ticks(pl.sample_sizes(adata, show=False)[0].xaxis) == expected
    assert ticks(pl.pi_heatmap(adata, "g0", show=False).xaxis) == list(age.index)
    gaps = offsets(pl.pi_by_covariate(adata, "g0", "age", show=False))[:, 0]
    assert len(gaps) == 8 * 7 / 2
    assert gaps.min() > 0


def test_sample_sizes_mark_what_was_left_out():
    sizes = [30, 5, 40, 35, 20, 25, 45, 50]
    adata = make_study(cells=sizes)
    with quiet():
        run(adata)
    cells, depth = pl.sample_sizes(adata, show=False)
    assert [bar.get_height() for bar in cells.patches] == sizes
    assert offsets(cells)[:, 0].tolist() == [1]
    assert_allclose([bar.get_height() for bar in depth.patches], adata.uns[KEY]["samples"]["depth"].fillna(0))
    assert depth.lines[0].get_ydata()[0] == adata.uns[KEY]["table"]["tests"]["common_depth"].item()
    assert "s1" not in ticks(pl.subject_boxplot(adata, "g0", show=False).xaxis)
    with quiet():
        run(adata, match_depth=False)
    detected = pl.sample_sizes(adata, show=False)[1]
    assert detected.get_ylabel() == "Detected genes per cell"
    assert detected.patches[0].get_height() == pytest.approx(adata.X[:30].nnz / 30)


def test_sample_sizes_show_a_skipped_split():
    adata = with_a_skipped_split()
    assert len(pl.sample_sizes(adata, show=False)) == 4
    cells, _ = pl.sample_sizes(adata, split="rare", show=False)
    assert [bar.get_height() for bar in cells.patches] == [3] * 8
    assert len(offsets(cells)) == 8


def test_sample_sizes_of_eight_splits_fit_a_page():
    adata = make_study(cells=80, genes=210)
    adata.obs["type"] = np.resize(list("abcdefgh"), adata.n_obs)
    with quiet():
        run(adata, split_by="type")
    axes = pl.sample_sizes(adata, show=False)
    assert len(axes) == 16
    assert np.all(axes[0].figure.get_size_inches() < [8.3, 11])


def test_sample_sizes_of_protein_have_no_detected_genes(adata):
    adata = adata[:, :20].copy()
    with quiet():
        run(adata, match_depth=False)
    cells, second = pl.sample_sizes(adata, show=False)
    assert cells.figure.axes == [cells]
    assert not second.get_visible()


def test_many_subjects_are_counted_instead_of_named():
    adata = make_study({"control": range(61), "case": range(61, 122)}, cells=10)
    with quiet():
        run(adata)
    ax = pl.subject_boxplot(adata, "g0", show=False)
    assert (len(ax.patches), ticks(ax.xaxis), ax.get_xlabel()) == (122, [], "subject (122 samples)")
    ax = pl.pi_heatmap(adata, "g0", show=False)
    assert (ax.images[0].get_array().shape, ticks(ax.yaxis), ax.get_ylabel()) == ((61, 61), [], "case (n = 61)")


def test_changed_cells_are_refused(tested):
    with pytest.raises(ValueError, match="changed since the test"):
        pl.subject_boxplot(tested[5:], "g0")
