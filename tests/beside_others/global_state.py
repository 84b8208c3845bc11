"""Run as a script, this uses each part of ulvpy and prints every setting of the process that is left changed."""

import gc
import logging
import os
import random
import signal
import sys
import threading
import warnings

import anndata
import matplotlib.pyplot as plt
import numba
import numpy as np
import pandas as pd
import scanpy as sc
import threadpoolctl


def snapshot():
    parts = {
        "rcParams": dict(plt.rcParams),
        "colormaps": dict.fromkeys(plt.colormaps()),
        "warnings": dict.fromkeys(warnings.filters) | {"show": warnings.showwarning, "format": warnings.formatwarning},
        "logging": {"level": logging.root.level, "handlers": logging.root.handlers, "class": logging.getLoggerClass()},
        "numpy": np.geterr() | np.get_printoptions(),
        "random": {"numpy": hash(np.random.get_state()[1].tobytes()), "at": np.random.get_state()[2]},  # noqa: NPY002
        "python": {"random": hash(random.getstate()), "gc": (gc.isenabled(), gc.get_threshold()), "path": sys.path},
        "process": {"folder": os.getcwd(), "Ctrl-C": signal.getsignal(signal.SIGINT), "hook": sys.excepthook},
        "threads": {thread.name: None for thread in threading.enumerate()},
        "pools": {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()},
        "numba": {name: value for name, value in vars(numba.config).items() if name.isupper()},
        "environment": dict(os.environ),
        "pandas": pd._config.config._global_config,
        "anndata": {"settings": anndata.settings},
        "scanpy": {name: getattr(sc.settings, name) for name in ("autoshow", "n_jobs", "verbosity", "figdir")},
    }
    return {f"{part}: {name} = {value!r}" for part, values in parts.items() for name, value in values.items()}


def use_ulvpy():
    """Yield after each step."""
    import ulvpy

    yield "import"
    for namespace in ("tl", "get", "pp", "pl", "datasets"):
        getattr(ulvpy, namespace)
        yield f"ulvpy.{namespace}"
    from studies import make_study

    adata = make_study(changed=40)
    ulvpy.datasets.simulate()
    ulvpy.pp.clr(adata, copy=True)
    ulvpy.pp.pooling_size_factors(adata.copy())
    yield "simulation and preprocessing"
    ulvpy.tl.rank_genes_formula(adata, "~ group + age", "subject", term="group", n_jobs=2)
    ulvpy.tl.rank_genes_ulv(adata, "group", "subject", n_jobs=2)
    yield "the tests"
    ulvpy.tl.permutation_check(adata, n_permutations=2)
    ulvpy.tl.rank_gene_sets(adata, {"up": adata.var_names[:40:2]})
    ulvpy.tl.check_samples(adata)
    yield "the later tools"
    ulvpy.pl.volcano(adata, show=False, save="volcano.pdf")
    ulvpy.pl.gene_heatmap(adata, show=False)
    ulvpy.pl.report(adata, "report.html")
    yield "plots and the report"


if __name__ == "__main__":
    plt.switch_backend("svg")
    threadpoolctl.threadpool_limits(3)  # A pool that was left at one thread would not show otherwise.
    before = snapshot()
    for step in use_ulvpy():
        after = snapshot()
        for change in sorted(before ^ after):
            print(step, "changed this to" if change in after else "changed this from", change)
        before = after
    print("done")
