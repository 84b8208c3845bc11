"""Every method with every design that it takes, and the shorter lists that most tests of inputs run over."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pytest

import ulvpy
from studies import KEY, OF_SMALL_STUDIES, made_once, make_study, quiet, table

GENES = 60
GROUPS = {
    "unpaired": {"control": range(4), "case": range(4, 8)},
    "paired": {"control": range(4), "case": range(4)},
    "three": {"control": range(4), "mild": range(8, 12), "case": range(4, 8)},
}


@dataclass(frozen=True)
class Case:
    design: str
    method: str = "moderated"
    options: dict = field(default_factory=dict, compare=False)

    def __str__(self):
        return f"{self.design}-{self.method}"

    def study(self, genes=GENES):
        return _study(self.design, genes)

    def call(self, adata, covariates=(), groupby="group", sample_key="subject", **options):
        options = self.options | options
        if self.design == "formula":
            names = [groupby, *([covariates] if isinstance(covariates, str) else covariates)]
            formula = "~ " + " + ".join(f"`{name}`" for name in names)
            ulvpy.tl.rank_genes_formula(adata, formula, sample_key, term=groupby, **options)
        else:
            if self.method == "permutation":
                options.setdefault("n_permutations", 500)  # enough to be exact for 4 against 8
            ulvpy.tl.rank_genes_ulv(adata, groupby, sample_key, covariates, method=self.method, **options)

    def run(self, adata, *args, **options):
        """The table. A small study draws warnings about its size, and no other may come."""
        with quiet():
            self.call(adata, *args, **options)
        assert [note for note in adata.uns[KEY]["notes"] if not note.startswith(OF_SMALL_STUDIES)] == []
        return table(adata)

    def warned(self, adata, match, *args, **options):
        """The table of a call that must give exactly one warning."""
        with pytest.warns(ulvpy.ULVWarning, match=match) as caught:
            self.call(adata, *args, **options)
        assert len(caught) == 1
        return table(adata)

    def reference_table(self, adata=None, *args, **options):
        if adata is None and not args and not options:
            return _clean_table(self).copy()
        adata = self.study() if adata is None else adata
        with quiet():
            self.call(adata, *args, **options)
        return table(adata)


@cache
def _clean_table(case):
    return case.reference_table(case.study(), n_jobs=1)


@made_once
def _study(design, genes):
    groups = GROUPS.get({"rest": "three"}.get(design, design), GROUPS["unpaired"])
    adata = make_study(groups, cells=60 if design == "split" else 30, genes=genes, changed=4)
    adata.obs["kind"] = np.resize(["B", "T/NK"], adata.n_obs)
    return adata


OPTIONS = {"rest": {"reference": "rest"}, "split": {"split_by": "kind"}}
DESIGNS = [Case(name, options=OPTIONS.get(name, {})) for name in (*GROUPS, "rest", "split", "formula")]
UNPAIRED, PAIRED, THREE, REST, SPLIT, FORMULA = DESIGNS
CASES = DESIGNS + [
    Case(case.design, method, case.options)
    for case in DESIGNS
    for method in ("ml", "reml", "closed_form", "permutation")
    if case.design != "formula" and (case.design != "paired" or method == "permutation")
]
# Each method and each design comes at least once.
METHODS = [
    *(PAIRED, FORMULA, Case("unpaired", "ml"), Case("three", "reml")),
    *(Case("rest", "closed_form", REST.options), Case("split", "permutation", SPLIT.options)),
]


def over(*cases):
    return pytest.mark.parametrize("case", cases, ids=str)


every_case = over(*CASES)
every_method = over(*METHODS)  # for what reaches the method
every_design = over(*DESIGNS)  # for what is settled before any method runs
both_functions = over(SPLIT, FORMULA)  # for what does not depend on the design either


def numbers(rows):
    """A table without its labels."""
    return rows.select_dtypes("number").reset_index(drop=True)


def follow_ups(adata):
    """Everything that can be asked of a result, as plain arrays."""
    test = adata.uns[KEY]["table"]["tests"].iloc[-1]
    split = test["split"] or None
    found = [
        ulvpy.get.pairwise_pi(adata, "g1", test["group"], split=split),
        ulvpy.get.latent_levels(adata, split=split).X,
        ulvpy.get.score_matrix(adata),
        ulvpy.tl.permutation_check(adata, n_permutations=2)["observed"],
    ]
    if adata.uns[KEY]["params"]["method"] != "closed_form":
        found.append(ulvpy.get.omnibus_df(adata)["pvals"].dropna())
    return [np.asarray(part, float) for part in found]
