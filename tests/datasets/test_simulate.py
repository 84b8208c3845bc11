import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from ulvpy._utils.messages import ULVWarning
from ulvpy.datasets import simulate
from ulvpy.datasets._template import estimate
from ulvpy.datasets._zinb import Parameters


def subject_means(adata):
    """Return the cases' and the controls' subjects × genes means."""
    means = adata.to_df().groupby(adata.obs["subject"], observed=True).mean()
    is_case = means.index.str.startswith("case")
    return means[is_case].to_numpy(), means[~is_case].to_numpy()


def model(mean, overdispersion, dropout=0.0, variability=0.0):
    values = (mean, overdispersion, dropout, variability)
    return Parameters(*(np.array([value], dtype=float) for value in values))


def draw(parameters):
    return parameters.draw(np.ones(200_000), np.random.default_rng(0))[:, 0]


@pytest.fixture(scope="module")
def real():
    return simulate(4, 60, 300, fold_change=8, changed_share=0.5, random_state=1)


def test_defaults_resemble_umi_data():
    adata = simulate()
    assert (adata.shape, adata.X.format, adata.X.dtype) == ((1000, 1000), "csr", np.int32)
    assert 0.15 < adata.X.nnz / 1e6 < 0.3
    _, controls = subject_means(adata)
    level = controls.mean(axis=0)
    assert np.quantile(level, 0.99) > 100 * np.quantile(level, 0.01)
    assert 0.15 < np.median(stats.variation(controls[:, level > 2], ddof=1)) < 0.3
    assert 0.2 < stats.variation(adata.X.toarray().sum(axis=1)) < 0.4
    assert adata.var["log2_fold_change"].value_counts().to_dict() == {0: 900, 1: 50, -1: 50}


def test_the_design_is_the_papers():
    obs = simulate((5, 3), (4, 6), 5, n_cell_types=3).obs
    assert list(obs["condition"].cat.categories) == ["control", "case"]
    subjects = obs.drop_duplicates("subject")
    np.testing.assert_allclose(subjects["covariate"], [-1, 0, 1, -0.9, -0.4, 0.1, 0.6, 1.1], atol=1e-12)
    assert list(subjects["condition"]) == ["control"] * 3 + ["case"] * 5
    per_type = pd.crosstab(obs["subject"], obs["cell_type"])
    assert (per_type.max(axis=1) - per_type.min(axis=1)).max() == 1
    assert set(simulate(30, (4, 6), 2).obs["subject"].value_counts()) == {4, 5, 6}


def test_the_seed_decides_the_counts():
    first, again, other = (simulate(2, 10, 50, random_state=seed).X.toarray() for seed in (3, 3, 4))
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()


def test_counts_follow_scipys_negative_binomial_with_dropout():
    counts = draw(model(3, 0.5, dropout=0.2))
    expected = 0.8 * stats.nbinom(2, 2 / 5).pmf(np.arange(10)) + 0.2 * (np.arange(10) == 0)
    np.testing.assert_allclose(np.bincount(counts)[:10] / len(counts), expected, atol=0.004)


def test_negative_draws_of_equation_7_leave_the_mean_exact():
    assert draw(model(5, 0.1, variability=2)).mean() == pytest.approx(5, rel=0.01)


def test_equation_9_and_its_poisson_limit():
    mean, dispersion, fold = 10, 2, 3
    lowered = model(mean, 1 / dispersion).lowered(np.array([fold]))
    assert 1 / lowered.overdispersion == pytest.approx(dispersion * mean / (mean + (1 - fold) * dispersion))
    counts = draw(model(3, 1 / dispersion).lowered(np.array([fold])))
    assert (counts.mean(), counts.var()) == pytest.approx((1, 1), rel=0.02)


@pytest.mark.parametrize("resampled", [False, True])
def test_fold_change_and_depth_are_as_stated(resampled, real):
    source = {"like": real, "sample_key": "subject"} if resampled else {}
    adata = simulate(60, 30, 300, fold_change=3, changed_share=0.6, depth=(2, 1), **source)
    cases, controls = subject_means(adata)
    assert adata.var["log2_fold_change"].nunique() == 3
    for truth, genes in adata.var.groupby("log2_fold_change").indices.items():
        observed = np.log2(cases[:, genes].sum() / controls[:, genes].sum())
        assert observed == pytest.approx(truth + 1, abs=0.15)


@pytest.mark.parametrize("resampled", [False, True])
def test_null_genes_are_null_even_if_the_real_ones_differ(resampled, real):
    source = {"like": real, "sample_key": "subject"} if resampled else {}
    adata = simulate(8, 60, 1500, fold_change=1, **source)
    assert not adata.var["changed"].any()
    cases, controls = subject_means(adata)
    seen = (cases + controls).mean(axis=0) > 0.1
    assert 0.025 < (stats.ttest_ind(cases[:, seen], controls[:, seen]).pvalue < 0.05).mean() < 0.075


@pytest.mark.parametrize("slope", [0.5, np.repeat([0.5, -0.5], 100)])
def test_the_covariate_moves_the_log_mean(slope):
    cases, _ = subject_means(simulate(30, 60, 200, fold_change=1, covariate_effect=slope))
    for genes in np.split(np.arange(200), 2):
        fit = stats.linregress(np.linspace(-0.9, 1.1, 30), np.log(cases[:, genes].sum(axis=1)))
        assert fit.slope == pytest.approx(np.broadcast_to(slope, 200)[genes[0]], abs=0.08)


def test_cell_types_differ_in_their_levels():
    adata = simulate(2, 300, 200, n_cell_types=2)
    means = adata.to_df().groupby(adata.obs["cell_type"], observed=True).mean().to_numpy()
    first, second = means[:, means.min(axis=0) > 0.2]
    assert np.log(first / second).std() > 0.4


def test_estimates_recover_known_parameters():
    rng = np.random.default_rng(0)
    depths = rng.uniform(0.5, 1.5, 100_000)
    counts = rng.negative_binomial(2, 2 / (2 + 6 * depths)) * (rng.random(len(depths)) > 0.3)
    mean, overdispersion, dropout, variability = estimate(sparse.csr_array(counts[:, None]), depths)[:, 0]
    assert (mean, dropout) == pytest.approx((6, 0.3), rel=0.03)
    assert (1 + overdispersion) * (1 + variability**2) == pytest.approx(1.5, rel=0.03)


def test_genes_keep_the_level_and_sparsity_of_real_genes(shared):
    real = anndata.read_h5ad(shared / "data" / "autism_pfc.h5ad")
    adata = simulate(10, 100, 500, fold_change=1, like=real, sample_key="individual")
    ours, theirs = adata.X.toarray(), real[:, adata.var["source_gene"].tolist()].X.toarray()
    assert np.corrcoef(np.sqrt(ours.mean(axis=0)), np.sqrt(theirs.mean(axis=0)))[0, 1] > 0.98
    assert ours.mean() == pytest.approx(theirs.mean(), rel=0.15)
    assert (ours > 0).mean() == pytest.approx((theirs > 0).mean(), rel=0.15)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_matrix, sparse.csr_array])
def test_like_takes_any_storage(storage, real):
    other = anndata.AnnData(storage(real.X.toarray().astype(np.float32)), obs=real.obs, var=real.var)
    ours, theirs = (simulate(2, 5, 40, like=like, sample_key="subject") for like in (real, other))
    np.testing.assert_array_equal(ours.X.toarray(), theirs.X.toarray())


def test_like_names_what_it_leaves_out(real):
    like = real[55:].copy()
    like.obs.loc[like.obs_names[-2:], "subject"] = np.nan
    with pytest.warns(ULVWarning, match="(?s)2 cell.*no label.*fewer than 10 cells: 'control_0'"):
        simulate(2, 5, 10, like=like, sample_key="subject")


def test_unusable_like_is_refused(real):
    with pytest.raises(KeyError, match="Did you mean 'subject'"):
        simulate(like=real, sample_key="subjects")
    with pytest.raises(ValueError, match="at least 2 subjects"):
        simulate(like=real[:60], sample_key="subject")
    with pytest.raises(ValueError, match="raw counts"):
        simulate(like=anndata.AnnData(real.X / 3, obs=real.obs), sample_key="subject")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_subjects", 0),
        ("n_subjects", (1, 2, 3)),
        ("n_cells", (9, 3)),
        ("n_cells", 2.5),
        ("n_genes", "10"),
        ("fold_change", 0.5),
        ("fold_change", np.nan),
        ("changed_share", 1.5),
        ("covariate_effect", [1, 2]),
        ("covariate_effect", 1000),
        ("n_cell_types", 101),
        ("depth", (1, 0)),
        ("sample_key", "subject"),
        ("random_state", -1),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=f"`{name}`"):
        simulate(**{name: value})


def test_the_result_can_be_saved(real, tmp_path):
    adata = simulate(2, 5, 10, like=real, sample_key="subject")
    adata.write_h5ad(tmp_path / "simulated.h5ad")
    saved = anndata.read_h5ad(tmp_path / "simulated.h5ad")
    pd.testing.assert_frame_equal(saved.obs, adata.obs)
    pd.testing.assert_frame_equal(saved.var, adata.var)
