"""A request past a stated limit is refused before the values are read."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

import ulvpy
from studies import run
from ulvpy._utils import limits


def many(n_subjects, n_groups=2, n_genes=3):
    subject = np.arange(2 * n_subjects) // 2
    obs = pd.DataFrame({"subject": subject, "group": pd.Categorical(subject % n_groups), "site": subject // 4}).rename(
        index=str
    )
    return AnnData(sparse.csr_matrix((len(obs), n_genes)), obs)


@pytest.mark.parametrize(
    ("sizes", "options", "what"),
    [
        ((4002,), {"method": "ml"}, "pairs of subjects"),
        ((2001,), {"metric": "hodges_lehmann"}, "pairs of subjects"),
        ((402, 201), {}, "groups of 'group'"),
        ((102, 51), {"method": "reml"}, "groups in one mixed model"),
        ((40_004,), {"split_by": "site"}, "levels of 'site'"),
        ((1200,), {"covariates": "site as text"}, "model columns"),
        ((8,), {"method": "permutation", "n_permutations": 10**6 + 1}, "permutations"),
        ((10_001, 2, 100_000), {}, "samples × genes"),
    ],
)
def test_refused_before_reading(sizes, options, what, monkeypatch):
    monkeypatch.setattr("ulvpy._pipeline.run._opening.read_values", lambda *_: pytest.fail("the values were read"))
    adata = many(*sizes)
    adata.obs["site as text"] = "site " + adata.obs["site"].astype(str)
    with pytest.raises(ValueError, match=rf"needs [\d,]+ {what}.*, and the limit is [\d,]+\. \w"):
        run(adata, min_cells=1, **options)


def test_the_default_lists_no_pairs_until_they_are_asked_for():
    adata = many(4002)
    adata.X = np.random.default_rng(0).random(adata.shape)
    assert run(adata, min_cells=1)["pvals"].notna().all()
    with pytest.raises(ValueError, match="pairs of subjects"):
        ulvpy.get.pairwise_pi(adata, "0")
    with pytest.raises(ValueError, match="shuffles"):
        ulvpy.tl.permutation_check(adata, n_permutations=10_001)


def test_the_docs_state_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "messages.md").read_text(encoding="utf-8")
    stated = sorted(f"{value:,}" for name, value in vars(limits).items() if name.isupper())
    rows = [line.split("|")[2].strip() for line in page.split("## Limits")[1].splitlines() if line.startswith("| ")]
    assert sorted(rows[1:]) == stated
