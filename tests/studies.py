"""Small seeded studies, made without the package, and shorthands for running it."""

import pickle
import warnings
from contextlib import contextmanager
from functools import lru_cache, wraps

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

import ulvpy

KEY = "rank_genes_ulv"
# How the notes begin that most tests must expect, since they are kept small.
OF_SMALL_STUDIES = (
    "A group has only",
    "One group has at least",
    "method='ml' underestimates",
    "The joint test of method='ml'",
    "The smallest possible permutation",
    "mask_var leaves",
)


def made_once(make):
    """Answer a repeated call with a copy of the first AnnData. Pickling lets the arguments be lists and dicts."""

    @lru_cache(maxsize=64)
    def first(pickled):
        args, options = pickle.loads(pickled)
        return make(*args, **options)

    return wraps(make)(lambda *args, **options: first(pickle.dumps((args, options))).copy())


@made_once
def make_study(
    groups=None, cells=30, genes=300, *, changed=0, fold=2.5, depth=1.0, spread=0.2, sample_spread=0.0, seed=0
):
    """Negative binomial counts. `groups` maps each group to its subjects' numbers, and the first is the reference.

    A number under several groups is a paired subject. The first `changed` genes go up and down in turn in the last
    group, which is also sequenced at `depth`. `cells` is one number, or one for each sample.
    """
    rng = np.random.default_rng(seed)
    groups = groups or {"control": range(4), "case": range(4, 8)}
    samples = [(group, subject) for group, subjects in groups.items() for subject in subjects]
    n_subjects = max(subject for _, subject in samples) + 1
    means = rng.lognormal(0, 0.8, genes) + 0.15
    of_subject = rng.lognormal(0, spread, (n_subjects, genes))
    ages = rng.permutation(n_subjects) * 3.0 + 20
    effect = np.concatenate([np.resize([fold, 1 / fold], changed), np.ones(genes - changed)])
    counts, rows = [], []
    for (group, subject), n in zip(samples, np.broadcast_to(cells, len(samples)), strict=True):
        level = means * of_subject[subject] * rng.lognormal(0, sample_spread, genes)
        if group == list(groups)[-1]:
            level = level * effect * depth
        counts.append(rng.poisson(rng.lognormal(0, 0.3, (n, 1)) * level * rng.gamma(4, 1 / 4, (n, genes))))
        rows += [(group, f"s{subject}", ages[subject], "fm"[subject % 2])] * n
    obs = pd.DataFrame(rows, [f"c{i}" for i in range(len(rows))], ["group", "subject", "age", "sex"])
    obs["group"] = pd.Categorical(obs["group"], list(groups))
    obs = obs.astype({"subject": "category", "sex": "category"})
    var = pd.DataFrame({"changed": effect != 1}, [f"g{i}" for i in range(genes)])
    return AnnData(sparse.csr_matrix(np.vstack(counts).astype(np.float32)), obs, var)


@made_once
def null_study(doubled=0, depth=0.5):
    """12 donors with 60 cells and 1,500 sparse Poisson genes. The cases are shallower, and double the first genes."""
    rng = np.random.default_rng(0)
    obs = make_study({"control": range(6), "case": range(6, 12)}, cells=60, genes=1).obs
    is_case = (obs["group"] == "case").to_numpy()[:, None]
    means = rng.lognormal(-1.2, 1.2, 1500) * rng.lognormal(0, 0.15, (12, 1500))[np.arange(720) // 60]
    means *= rng.lognormal(0, 0.3, (720, 1)) * np.where(is_case, depth * (1 + (np.arange(1500) < doubled)), 1)
    var = pd.DataFrame(index=[f"g{i}" for i in range(1500)])
    return AnnData(sparse.csr_matrix(rng.poisson(means), dtype=np.float32), obs, var)


def thinned(adata, keep):
    """Keep each count with a chance that is given for each cell and gene."""
    return with_values(adata, lambda x, rng: rng.binomial(x.astype(int), keep))


def with_values(adata, change):
    """Replace X by `change(dense values, generator)`."""
    values = change(sparse.csr_matrix(adata.X).toarray().astype(float), np.random.default_rng(1))
    adata.X = sparse.csr_matrix(values, dtype=np.float32)
    return adata


def wide_indices(x):
    x = x.copy()
    x.indices, x.indptr = x.indices.astype(np.int64), x.indptr.astype(np.int64)
    return x


@contextmanager
def quiet():
    """Hide the package's own warning, and no other."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ulvpy.ULVWarning)
        yield


def table(adata):
    """The stored table, in an order that does not depend on the result."""
    rows = ulvpy.get.rank_genes_ulv_df(adata)
    position = {name: i for i, name in enumerate(np.asarray(adata.uns[KEY]["genes"]))}
    by_gene = [position.get(name, np.inf) for name in rows["names"].tolist()]
    by_test = [pd.factorize(rows[name], sort=True)[0] for name in ("group", "split") if name in rows]
    return rows.take(np.lexsort([by_gene, *by_test])).set_index("names")


def run(adata, covariates=None, groupby="group", sample_key="subject", **options):
    """Run the test, and return its table."""
    ulvpy.tl.rank_genes_ulv(adata, groupby, sample_key, covariates, **options)
    return table(adata)


def assert_same(left, right, rtol=1e-7):
    """Two tables agree to rounding."""
    pd.testing.assert_frame_equal(left, right, rtol=rtol, atol=1e-10, check_exact=False)
