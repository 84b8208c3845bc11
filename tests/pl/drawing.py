"""Studies for the plots, which are made once and must be copied to be changed, and ways to read a panel back."""

from functools import cache
from pathlib import Path

import anndata
import numpy as np
from numpy.testing import assert_allclose

import ulvpy
from studies import make_study, quiet, run

THREE = {"control": range(4), "mild": range(4, 8), "case": range(8, 12)}
PAIRED = {"control": range(6), "case": range(6)}


@cache
def stored(version):
    return anndata.read_h5ad(Path(__file__).parents[1] / "data" / f"format_{version}.h5ad")


@cache
def with_other_result():
    """A study with symbols, a second result under "other", and the tables of the later tools."""
    adata = make_study(changed=40)
    adata.var["symbol"] = adata.var_names.str.replace("g", "SYM")
    with quiet():
        run(adata)
        ulvpy.tl.rank_genes_ulv(adata, "group", "subject", "age", key_added="other")
    ulvpy.tl.permutation_check(adata, n_permutations=5, alphas=(1e-9, 0.05, 0.1))
    genes = adata.var_names
    ulvpy.tl.rank_gene_sets(adata, {"up": genes[:40:2], "down": genes[1:40:2], "null": genes[100:120]})
    return adata


@cache
def with_two_splits(three_groups=False, reference=None):
    """The third gene is masked if there are three groups."""
    adata = make_study(THREE if three_groups else None, changed=20)
    adata.obs["type"] = np.resize(["B", "T/NK"], adata.n_obs)
    with quiet():
        run(adata, split_by="type", reference=reference, mask_var=np.arange(300) != 2 if three_groups else None)
    return adata


@cache
def with_a_skipped_split():
    adata = make_study(changed=41)
    adata.obs["type"] = np.resize(["common"] * 9 + ["rare"], adata.n_obs)
    with quiet():
        run(adata, split_by="type")
    return adata


@cache
def with_a_swapped_pair():
    """The labels of s2 are swapped in split "b" alone."""
    adata = make_study(PAIRED, 60, changed=100, fold=3)
    adata.obs["type"] = np.resize(["a", "b"], adata.n_obs)
    wrong = (adata.obs["subject"] == "s2") & (adata.obs["type"] == "b")
    adata.obs.loc[wrong, "group"] = np.repeat(["case", "control"], 30)
    with quiet():
        run(adata, split_by="type")
    return adata


def points(ax, label):
    (found,) = [np.asarray(c.get_offsets()) for c in ax.collections if c.get_label() == label]
    return found


def segments(ax, label):
    (found,) = [np.array(c.get_segments()) for c in ax.collections if c.get_label() == label]
    return found


def assert_points(found, x, y):
    expected = np.c_[x, y]
    assert_allclose(found[np.lexsort(found.T)], expected[np.lexsort(expected.T)])


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def texts(ax):
    return [text.get_text() for text in ax.texts]


def numbers(axes):
    """All the data in some panels."""
    parts = []
    for ax in np.ravel(axes):
        parts += [collection.get_offsets() for collection in ax.collections] + [line.get_xydata() for line in ax.lines]
        parts += [image.get_array() for image in ax.images]
        parts += [patch.get_bbox().get_points() for patch in ax.patches if hasattr(patch, "get_bbox")]
    return np.concatenate([np.ravel(part) for part in parts])


def report_text(adata, folder, **options):
    ulvpy.pl.report(adata, folder / "report.html", **options)
    return (folder / "report.html").read_text("utf-8")
