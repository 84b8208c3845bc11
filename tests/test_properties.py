"""Random studies go through every function that follows a test, and through saving, without a raw error.

ULVPY_TEST_SEEDS sets the number of studies. CI runs six, which reach every kind of file.
"""

import os
import traceback
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import ulvpy
from random_studies import Dice, random_study
from saving import FORMATS, reloaded
from studies import KEY, quiet
from ulvpy import get, pl, tl
from ulvpy._store import read_result

N_SEEDS = int(os.environ.get("ULVPY_TEST_SEEDS", "2"))
PACKAGE = Path(ulvpy.__file__).parent


def is_deliberate(error):
    """Whether ulvpy raised it with a statement of its own. The data never change here, so that is no excuse."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    is_ours = Path(frame.filename).is_relative_to(PACKAGE) and frame.line.startswith("raise ")
    return is_ours and isinstance(error, ValueError | KeyError | TypeError) and "since the test" not in str(error)


def follow_ups(study, dice, folder):
    """The arguments of every public function that takes a result, with the tools before the plots of their tables."""
    key = study.arguments.get("key_added", KEY)
    test = get.summary(study.adata, key=key).sample(random_state=dice.rng).iloc[0]
    one = {name: test[name] for name in ("group", "split") if name in test}
    symbols = dice.options(0.5, gene_symbols=study.symbols)
    names = list(study.adata.var[study.symbols].dropna() if symbols else study.adata.var_names)
    gene = {"gene": dice.one(names[1], names[5], names[5], names[-1]), **symbols}
    covariate = {"covariate": study.columns[dice.one("age", "age", "sex")]}

    def some():
        return dice.options(0.5, **one)

    return [
        (tl.check_samples, some()),
        (tl.compare_splits, symbols),
        (tl.permutation_check, {"n_permutations": 2}),
        (tl.rank_gene_sets, {"net": {"a/b: c": names[:20], "$x": names[20:50], "few": names[:2]}, **symbols, **some()}),
        (tl.rank_genes_variability, {"of": "cells", **symbols, **some()}),
        (tl.rank_genes_variability, {"of": "subjects", **symbols, **some()}),
        (get.latent_levels, symbols | one),
        (get.latent_levels, {"split": one.get("split")}),
        (get.omnibus_df, symbols),
        (get.pairwise_pi, gene | one),
        (get.rank_genes_ulv_df, symbols | some() | dice.options(0.3, pval_cutoff=0.1, log2fc_min=0)),
        (get.score_matrix, symbols | some() | {"column": dice.one("scores", "effect", "logfoldchanges")}),
        (get.summary, {}),
        (pl.calibration, one),
        (pl.compare, {"other_key": "other", **symbols, **one}),
        (pl.compare, {"group": one["group"]} if "split" in one else {}),
        (pl.expression_by_covariate, gene | covariate | one),
        (pl.forest, gene | some()),
        (pl.gene_heatmap, {"genes": dice.one(5, names[:4]), **symbols, **some()}),
        (pl.gene_sets, one),
        (pl.ma, {"labels": 2, **symbols, **one}),
        (pl.pi_by_covariate, gene | covariate | one),
        (pl.pi_heatmap, gene | one | dice.options(0.5, **covariate)),
        (pl.pvalue_histogram, one),
        (pl.report, {"path": folder / "report.html", **symbols}),
        (pl.sample_pca, some()),
        (pl.sample_sizes, some()),
        (pl.subject_boxplot, gene | some()),
        (pl.subject_means, gene | some()),
        (pl.summary, some()),
        (pl.volcano, {"labels": 2, **symbols, **one}),
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:constrained_layout not applied")  # Long labels can fill a figure.
@pytest.mark.parametrize("seed", range(N_SEEDS))
def test_no_raw_error(seed, tmp_path):
    study, dice = random_study(seed), Dice([seed, 1])
    adata, key = study.adata, study.arguments.get("key_added", KEY)
    answers, refusals, faults = [], [], []
    with quiet():
        try:
            study.run()
        except ValueError as error:
            if not is_deliberate(error):
                raise
            pytest.skip(f"The design is refused: {error}")
        adata.uns["other"] = adata.uns[key]
        calls = follow_ups(study, dice, tmp_path)
        drawn = dice.some([function for function, _ in calls if function.__module__.startswith("ulvpy.pl")], 3)
        for function, arguments in calls:
            is_plot = function.__module__.startswith("ulvpy.pl") and function is not pl.report
            try:
                answers.append(function(adata, key=key, **arguments, **({"show": False} if is_plot else {})))
                if is_plot and function in drawn:  # Text is only typeset when it is drawn, which takes long.
                    plt.gcf().draw_without_rendering()
            except Exception as error:
                account = f"{function.__name__}({arguments}): {''.join(traceback.format_exception(error, limit=-4))}"
                (refusals if is_deliberate(error) else faults).append(account)
            plt.close("all")
    assert not faults, "\n".join([str(study.arguments), *faults])
    assert len(refusals) < len(answers), "\n".join(refusals)

    kind = FORMATS[seed // 2 % len(FORMATS)]
    del adata.uns["other"], adata.var[study.symbols]  # anndata cannot save every such column itself.
    again = reloaded(adata, tmp_path, kind)
    pd.testing.assert_frame_equal(*(get.rank_genes_ulv_df(one, key=key) for one in (again, adata)), check_exact=True)
    found, expected = (read_result(one, key) for one in (again, adata))
    assert (found.settings, found.extras.keys()) == (expected.settings, expected.extras.keys())
    for name, table in expected.extras.items():
        pd.testing.assert_frame_equal(found.extras[name], table, check_exact=True, check_column_type=False)
    pd.testing.assert_frame_equal(again.varm[key], adata.varm[key], check_index_type=False, check_column_type=False)
    test = expected.table.tests.iloc[0]
    one = {"key": key, "group": test["group"], "split": test["split"] or None}
    pd.testing.assert_frame_equal(*(get.pairwise_pi(data, "g5", **one) for data in (again, adata)))


def test_every_function_that_follows_a_test_is_tried(tmp_path):
    study = random_study(0)
    with quiet():
        study.run()
    tried = {function for function, _ in follow_ups(study, Dice(0), tmp_path)}
    public = {getattr(namespace, name) for namespace in (tl, get, pl) for name in namespace.__all__}
    assert public - tried == {tl.cond, tl.rank_genes_formula, tl.rank_genes_ulv}
