"""Counts from every pipeline are matched, and measurements never are."""

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse

import ulvpy
from recognition import recognised
from studies import KEY, assert_same, null_study, quiet, run, with_values


def as_reads(x, rng, mean=35, shape=3):
    return x + rng.poisson(rng.gamma(x * shape + 1e-12, (mean - 1) / shape)) * (x > 0)


def lowered(x, rng, share=0.03, by=None):
    return x - (x > 0) * (rng.random(x.shape) < share) * (rng.random(x.shape) if by is None else by)


def logged(x, total=1e4):
    return np.log1p(x / x.sum(axis=1, keepdims=True) * total)


def read_as(adata):
    return adata.uns[KEY]["params"]["values"]


def assert_like_the_counts(rows, expected, correlation):
    both = pd.concat([rows, expected], axis=1, keys=["found", "counts"]).dropna(subset=[("found", "pvals")])
    assert both["found", "scores"].corr(both["counts", "scores"]) > correlation
    assert abs(both["found", "scores"].mean() - both["counts", "scores"].mean()) < 0.15
    assert 0.03 < np.mean(both["found", "pvals"] < 0.05) < 0.07


@pytest.fixture(scope="module")
def expected():
    return run(null_study())


FRACTIONS = {
    "a few lowered": (lambda x, rng: lowered(x, rng), "fractional counts"),
    "a few lowered by a half": (lambda x, rng: lowered(x, rng, by=0.5), "fractional counts"),
    "two decimals": (lambda x, rng: lowered(x, rng, 0.2).round(2), "fractional counts"),
    "all lowered a little": (lambda x, rng: x * rng.uniform(0.8, 1, x.shape), "fractional counts"),
    "all lowered a lot": (lambda x, rng: x * rng.beta(8, 3, x.shape), "fractional counts"),
    "collisions corrected": (lambda x, rng: -256 * np.log1p(-x / 256), "fractional counts"),
    "half of them lowered": (lambda x, rng: lowered(x, rng, 0.5, by=rng.random(x.shape) / 3), "fractional counts"),
    "all lowered, logged": (
        lambda x, rng: np.log1p(x * rng.uniform(0.8, 1, x.shape)),
        "log1p of fractional counts",
    ),
    "all lowered, log2": (
        lambda x, rng: np.log2(1 + x * rng.uniform(0.9, 1, x.shape)),
        "log1p of fractional counts",
    ),
    "only logged": (lambda x, rng: np.log1p(lowered(x, rng)), "log1p of fractional counts"),
    "log-normalised": (lambda x, rng: logged(lowered(x, rng)), "log1p of scaled fractional counts"),
    "halves, log-normalised": (lambda x, rng: logged(lowered(x, rng, by=0.5)), "log1p of scaled fractional counts"),
}


@pytest.mark.parametrize("kind", FRACTIONS)
def test_fractional_counts_give_the_result_of_whole_ones(kind, expected):
    change, description = FRACTIONS[kind]
    adata = with_values(null_study(), change)
    assert_like_the_counts(run(adata), expected, 0.97)
    assert read_as(adata) == description


@pytest.mark.parametrize(("share", "then"), [(0.3, np.asarray), (0.5, np.log1p), (1, np.asarray)])
def test_sparse_nuclei_with_a_giant_gene_are_read_however_many_counts_were_lowered(share, then, real):
    adata = real("autism_pfc")
    adata = adata[adata.obs["cluster"] == "AST-FB"][::3].copy()
    rng, counts = np.random.default_rng(0), adata.X.data
    adata.X = adata.X.astype(np.float32)
    adata.X.data[:] = then(lowered(counts, rng, share))
    with quiet():
        run(adata, (), "diagnosis", "individual")
    assert read_as(adata) == ("log1p of " if then is np.log1p else "") + "fractional counts"
    assert not any("not counts" in note for note in adata.uns[KEY]["notes"])


@pytest.mark.parametrize(("mean", "shape", "estimated"), [(10, 100, 0), (35, 3, 0.3), (100, 1, 0)])
def test_reads_are_matched_in_molecules(mean, shape, estimated, expected):
    adata = with_values(null_study(), lambda x, rng: lowered(as_reads(x, rng, mean, shape), rng, estimated))
    assert_like_the_counts(run(adata), expected, 0.88)
    assert read_as(adata).endswith("reads")


@pytest.mark.parametrize("change", [lowered, as_reads])
def test_size_factors_work_with_them(change, expected):
    adata = with_values(null_study(), change)
    adata.obs["size"] = np.ravel(adata.X.sum(axis=1)) / 1000
    assert_like_the_counts(run(adata, size_factor_key="size"), expected, 0.88)


def test_each_cell_is_read_by_its_own_kind(expected):
    def mixed(x, rng):
        kind = np.arange(len(x))[:, None] // 20 % 3
        return np.select([kind == 0, kind == 1], [x, as_reads(x, rng)], lowered(x, rng))

    adata = with_values(null_study(), mixed)
    assert_like_the_counts(run(adata), expected, 0.95)
    assert read_as(adata) == "fractional counts and reads"


def test_a_later_batch_of_corrected_counts_is_found(expected):
    def corrected_late(x, rng):
        return np.where(np.arange(len(x))[:, None] < 400, x, x * rng.uniform(0.8, 1, x.shape))

    assert_like_the_counts(run(with_values(null_study(), corrected_late)), expected, 0.97)


def test_normalised_fractions_are_recovered_from_a_recorded_total(expected):
    adata = with_values(null_study(), lambda x, rng: x * rng.uniform(0.8, 1, x.shape))
    totals = np.ravel(adata.X.sum(axis=1))
    with_values(adata, lambda x, rng: logged(x))
    with pytest.warns(ulvpy.ULVWarning, match="cannot be read back.*Pass the counts"):
        run(adata)
    adata.obs["total_counts"] = totals
    assert_like_the_counts(run(adata), expected, 0.97)


def test_log_tpm_is_ranked_as_given_with_the_way_out():
    adata = with_values(null_study(), lambda x, rng: logged(x / rng.uniform(0.5, 5, x.shape[1]), 1e6) / np.log(2))
    with pytest.warns(ulvpy.ULVWarning, match="TPM.*Pass the counts"):
        run(adata)
    assert not adata.uns[KEY]["params"]["depth_matched"]


def test_a_stray_value_changes_no_other_cell():
    adata, without = null_study(), null_study()
    adata.X.data[7], without.X.data[7] = -1, 0
    with pytest.warns(ulvpy.ULVWarning, match="1 negative value"):
        assert_same(run(adata), run(without))


@pytest.mark.parametrize("position", [0, 500])
def test_an_odd_cell_is_left_out_and_counted(position):
    def one_odd(x, rng):
        x[position] = rng.random(x.shape[1]) * 3
        return x

    adata = with_values(null_study(), one_odd)
    with pytest.warns(ulvpy.ULVWarning, match="1 cell with values that are not counts"):
        rows = run(adata)
    assert_same(rows, run(adata[np.arange(adata.n_obs) != position].copy()))


def test_nearly_empty_cells_do_not_set_the_depth():
    def emptied(x, rng):
        x[:12] = rng.binomial(x[:12].astype(int), 0.02)
        return x

    clean, adata = null_study(), with_values(null_study(), emptied)
    run(clean), run(adata)
    depths = [one.uns[KEY]["table"]["tests"]["common_depth"].item() for one in (clean, adata)]
    assert depths[1] == pytest.approx(depths[0], rel=0.05)


def test_counts_corrected_to_one_depth_draw_a_warning():
    def corrected(x, rng):
        scaled = x * np.median(x.sum(axis=1)) / x.sum(axis=1, keepdims=True)
        return np.floor(scaled + rng.random(x.shape))

    adata = null_study()
    adata.obs["nCount_RNA"] = np.ravel(adata.X.sum(axis=1))
    with pytest.warns(ulvpy.ULVWarning, match="'nCount_RNA', as after SCTransform|normalised and rounded"):
        run(with_values(adata, corrected))


def test_an_effect_of_depth_that_remains_draws_a_warning():
    adata = null_study()
    adata.obs["size"] = np.ravel(adata.X.sum(axis=1)) ** 0.6
    with pytest.warns(ulvpy.ULVWarning, match="effect of depth seems to remain.*higher on the deeper side"):
        run(adata, size_factor_key="size")


def test_an_outer_join_draws_a_warning():
    adata = null_study()
    is_first = adata.obs["subject"].isin(["s0", "s1", "s2", "s6"])
    joined = anndata.concat([adata[is_first, 150:], adata[~is_first]], join="outer")
    with pytest.warns(ulvpy.ULVWarning, match="exactly zero in the same samples.*'s0', 's1', 's2', 's6'.*outer"):
        run(joined, reference="control")


class TestWhetherAMatrixIsLogged:
    @staticmethod
    def fold(adata, **options):
        with quiet():
            return run(adata, **options)["logfoldchanges"][:100].median()

    @pytest.fixture
    def doubled(self):
        return null_study(doubled=100, depth=1)

    @pytest.mark.parametrize("match_depth", [None, False])
    def test_a_record_about_x_is_not_trusted_for_raw(self, doubled, match_depth):
        doubled.raw = with_values(doubled, lowered).copy()
        sc.pp.log1p(doubled)
        assert self.fold(doubled, use_raw=True, match_depth=match_depth) == pytest.approx(1, abs=0.1)

    @pytest.mark.parametrize("match_depth", [None, False])
    def test_a_record_about_a_layer_is_not_trusted_for_x(self, doubled, match_depth):
        doubled.layers["logged"] = np.log1p(with_values(doubled, lambda x, rng: x * rng.uniform(0.8, 1, x.shape)).X)
        doubled.uns["log1p"] = {"base": None}  # all that scanpy records, whichever matrix it logged
        assert self.fold(doubled, match_depth=match_depth) == pytest.approx(1, abs=0.1)

    def test_even_sums_show_a_logarithm_without_a_record(self, doubled):
        with_values(doubled, lambda x, rng: logged(x * rng.uniform(0.5, 1.5, x.shape)))
        assert self.fold(doubled) == pytest.approx(1, abs=0.15)

    def test_a_logarithm_that_cannot_be_told_gives_no_fold_change(self, doubled):
        with_values(doubled, lambda x, rng: logged(x) * rng.uniform(0.9, 1.1, (len(x), 1)))
        with pytest.warns(ulvpy.ULVWarning, match="may be logarithms"):
            assert run(doubled)["logfoldchanges"].isna().all()


def test_scaled_x_points_to_raw_without_any_record():
    adata = null_study()
    adata.raw = adata.copy()
    with_values(adata, lambda x, rng: (logged(x) - logged(x).mean(axis=0)) / (logged(x).std(axis=0) + 0.01))
    with pytest.warns(ulvpy.ULVWarning, match="use_raw=True"):
        run(adata)


def test_clr_values_point_to_match_depth(adata):
    panel = adata[:, :20].copy()
    ulvpy.pp.clr(panel)
    with pytest.warns(ulvpy.ULVWarning, match="match_depth=False"):
        run(panel, layer=next((name for name in panel.layers if name), None))


def test_an_error_about_a_layer_does_not_advise_that_layer(adata):
    adata.layers["scaled"] = np.random.default_rng(0).normal(size=adata.shape)
    with pytest.raises(ValueError, match="another matrix than the layer 'scaled', such as X"):
        run(adata, layer="scaled", match_depth=True)


def smoothed(x, rng):
    return sum(logged(x)[rng.permutation(len(x))] for _ in range(8)) / 8


MEASUREMENTS = {
    "scaled": lambda x, rng: (logged(x) - logged(x).mean(axis=0)) / (logged(x).std(axis=0) + 0.01),
    "scaled, not centred": lambda x, rng: logged(x) / (logged(x).std(axis=0) + 0.01),
    "counts scaled by gene": lambda x, rng: x / (x.std(axis=0) + 0.01),
    "imputed": smoothed,
    "imputed, on a linear scale": lambda x, rng: np.expm1(smoothed(x, rng)),
    "imputed, with zeros kept": lambda x, rng: smoothed(x, rng) * (x > 0),
    "square roots": lambda x, rng: np.sqrt(x),
}


@pytest.mark.parametrize("name", [None, "autism_pfc", "kang_bcells", "covid_cd8", "kang_8donors"])
def test_measurements_are_never_taken_for_counts(name, request):
    counts = request.getfixturevalue("real")(name).X[:240] if name else null_study().X[::3]
    x = sparse.csr_matrix(counts)[:, :4000].toarray().astype(float)
    for kind, change in MEASUREMENTS.items():
        values = sparse.csr_matrix(change(x, np.random.default_rng(1)), dtype=np.float32)
        assert recognised(values, match_depth=True).why_not, kind


@pytest.mark.parametrize("layer", [None, "arcsinh5"])
@pytest.mark.parametrize("clipped", [False, True])
def test_cytometry_is_never_taken_for_counts(real, layer, clipped):
    adata = real("cytof_bcrxl")[::8].copy()
    values = adata.X if layer is None else adata.layers[layer]
    adata.X = values.clip(min=0) if clipped else values
    with pytest.raises(ValueError, match="Depth cannot be matched"):
        run(adata, None, "condition", "patient_id", match_depth=True)


def test_smart_seq_estimates_give_nearly_the_scores_of_their_rounded_form(real):
    adata, options = real("oligodendroglioma"), {"reference": "normal", "min_cells": 5}
    with quiet():
        rows = run(adata, None, "status", "patient", **options)
        assert read_as(adata) == "fractional reads"
        rounded = run(with_values(adata, lambda x, rng: x.round()), None, "status", "patient", **options)
    assert read_as(adata) == "reads"
    assert rows["scores"].corr(rounded["scores"]) > 0.98
    assert rows["logfoldchanges"][adata.var["on_1p_19q"]].median() < -0.3


def test_droplets_and_plates_in_one_object(real):
    adata = real("panc8")
    adata = adata[adata.obs["celltype"].isin(["alpha", "beta"])].copy()
    with quiet():
        run(adata, "tech", "celltype", "donor", min_cells=3)
    assert adata.uns[KEY]["params"]["depth_matched"]
    assert "counts and" in read_as(adata)
    assert "reads" in read_as(adata)


def after(step, adata, **options):
    step(adata, **options)
    return adata


STEPS = {
    "correct": lambda adata, rng: with_values(adata, lowered),
    "normalise": lambda adata, rng: after(sc.pp.normalize_total, adata, target_sum=[None, 1e4][rng.integers(2)]),
    "log": lambda adata, rng: after(sc.pp.log1p, adata, base=[None, 2][rng.integers(2)]),
    "subset": lambda adata, rng: adata[:, rng.random(adata.n_vars) < 0.8].copy(),
    "concatenate": lambda adata, rng: anndata.concat([adata[300:], adata[:300]]),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_a_chain_of_steps_gives_the_answer_of_the_counts_or_a_warning(seed, expected):
    rng, adata = np.random.default_rng(seed), null_study()
    for step in rng.permutation(list(STEPS))[: rng.integers(1, 6)]:
        adata = STEPS[step](adata, rng)
    options = [{}, {"layer": "kept"}, {"use_raw": True}][rng.integers(3)]
    if options:
        adata.layers["kept"], adata.raw = adata.X, adata.copy()
        adata.X = np.zeros(adata.shape, np.float32)
    with quiet():
        rows = run(adata, reference="control", **options)
    if adata.uns[KEY]["params"]["depth_matched"] and not len(adata.uns[KEY]["notes"]):
        assert_like_the_counts(rows, expected, 0.95)
    else:
        assert any(cause in " ".join(adata.uns[KEY]["notes"]) for cause in ("ranked as given", "depth", "not counts"))
