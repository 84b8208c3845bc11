"""The paper's mixed model, against lmerTest and the authors' R package."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import optimize, sparse

import ulvpy
from studies import quiet, run

DATA = Path(__file__).parents[1] / "data"
LMERTEST = pd.read_csv(DATA / "lmertest.csv")
R_MODELS = {
    "plain": (False, None, 0.995),
    "weighted": (True, None, 0.995),
    "age_sex": (False, ["age_yr", "sex"], 0.92),
    "weighted_age_sex": (True, ["age_yr", "sex"], 0.92),
}


@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_equals_lmertest(method, weighted, adjusted):
    cells = pd.read_csv(DATA / "cells.csv").rename(index=str)
    genes = list(cells.columns[4:])
    adata = AnnData(cells[genes].to_numpy(), cells.drop(columns=genes), pd.DataFrame(index=genes))
    with quiet():
        rows = run(adata, ["age", "sex"] if adjusted else None, method=method, weighted=weighted)
    rows, joint = rows[rows["group"] == "b"], ulvpy.get.omnibus_df(adata).set_index("names").loc[genes]
    expected = LMERTEST.query("method == @method and weighted == @weighted and adjusted == @adjusted")
    for column in ["effect", "se", "df", "pvals", "var_group", "var_reference", "var_residual"] + [
        "coef_age",
        "pval_age",
    ] * adjusted:
        np.testing.assert_allclose(rows[column], expected[column], rtol=2e-4, atol=1e-9, err_msg=column)
    np.testing.assert_allclose(
        joint[["scores", "df", "pvals"]], expected[["joint_f", "joint_df", "joint_p"]], rtol=1e-3
    )


def test_the_fixture_holds_a_variance_at_zero():
    assert (LMERTEST.groupby(["method", "weighted"])["var_reference"].min() < 1e-12).all()


def full_deviance(d, obs, covariates, weighted, variances):
    """-2 log L of all pairs, from their whole covariance matrix."""
    case, control = (obs.loc[side] for side in (np.repeat(d.index, d.shape[1]), np.tile(d.columns, d.shape[0])))
    x = np.column_stack([np.ones(d.size), case[covariates].to_numpy() - control[covariates].to_numpy()])
    cov = variances[2] * np.eye(d.size)
    for side, variance in zip((case, control), variances, strict=False):
        names = side.index.to_numpy()
        cov += variance * (names[:, None] == names) / (side["cells"].to_numpy() if weighted else 1)
    root = np.linalg.cholesky(cov)
    x, y = np.linalg.solve(root, x), np.linalg.solve(root, d.to_numpy().ravel())
    return 2 * np.log(np.diag(root)).sum() + np.sum((y - x @ np.linalg.lstsq(x, y)[0]) ** 2)


@pytest.mark.parametrize("model", R_MODELS)
def test_equals_the_r_package_or_has_the_higher_likelihood(real, shared, model):
    weighted, covariates, share = R_MODELS[model]
    adata = real("covid_cd8")
    counts = adata.X.toarray().astype(float)
    totals = counts.sum(axis=1, keepdims=True)
    adata.X = sparse.csr_matrix(counts / totals * np.median(totals))
    rows = run(
        adata,
        covariates,
        "group_per_sample",
        "donor",
        reference="mild",
        method="ml",
        weighted=weighted,
        match_depth=False,
    )
    r = (
        pd.read_csv(shared / "reference" / "covid_cd8_r_ulv.csv")
        .query("model == @model")
        .set_index("gene")
        .loc[rows.index]
    )
    agrees = (abs(rows["pi"] - r["PI"]) < 1e-4) & (abs(np.log10(rows["pvals"] / r["pval"])) < 0.01)
    assert agrees.mean() >= share

    obs = adata.obs.assign(sex=1.0 * (adata.obs["sex"] == "male"), donor=adata.obs["donor"].astype(str))
    obs = obs.groupby("donor").agg(age_yr=("age_yr", "first"), sex=("sex", "first"), cells=("sex", "size"))
    for gene in rows.index[~agrees]:
        problem = ulvpy.get.pairwise_pi(adata, gene), obs, covariates or [], weighted
        ours = rows.loc[gene, ["var_group", "var_reference", "var_residual"]].to_numpy(float)
        # R does not report its residual variance, so it gets the best one.
        theirs = optimize.minimize_scalar(
            lambda s, gene=gene, problem=problem: full_deviance(
                *problem, [*r.loc[gene, ["vcov.case", "vcov.ctrl"]], np.exp(s)]
            ),
            np.log(ours[2]) + np.array([-0.1, 0.1]),
        )
        assert full_deviance(*problem, ours) <= theirs.fun + 1e-6, gene
