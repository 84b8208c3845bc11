"""The design in plain words, and a paragraph for a paper's methods."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._store import Result
from ..._utils.messages import counted, listing

CITATION = (
    "Du M, Johnston K, Berrocal V, Li W, Xu X, Yu Z (2024). ULV: A robust statistical method for clustered data, with "
    "applications to multi-subject, single-cell omics data. arXiv:2406.06767"
)
_METRICS = {
    "pi": "the probabilistic index (the chance that a cell of one sample has a higher value than a cell of another)",
    "logit_pi": "the logit of the probabilistic index",
    "mean": "the difference of their means",
    "median": "the difference of their medians",
    "mean_greater": "which has the greater mean",
    "median_greater": "which has the greater median",
    "hodges_lehmann": "the Hodges-Lehmann shift",
}
_METHODS = {
    "moderated": "a weighted regression whose variances were moderated across genes by empirical Bayes",
    "ml": "ULV's mixed model, fitted by maximum likelihood",
    "reml": "ULV's mixed model, fitted by restricted maximum likelihood",
    "closed_form": "ULV's closed-form test",
    "permutation": "a permutation test",
}
_CORRECTIONS = {
    "benjamini-hochberg": "the Benjamini-Hochberg procedure",
    "weighted": "the Benjamini-Hochberg procedure with weights for each gene's power",
    "bonferroni": "the Bonferroni correction",
}


def design_sentences(result: Result) -> Iterator[str]:
    """Who was compared and how, for a reader who does not know the method."""
    settings, tests, used = result.settings, result.table.tests, result.samples[result.samples["used"]]
    subjects, cells = counted(used["subject"].nunique(), "subject"), counted(int(used["n_cells"].sum()), "cell")
    study = f"The study has {subjects} (the column {settings.sample_key!r}) with {cells}."
    yield f"{study} The subjects are the replicates, and their cells are not."
    yield _question(result)
    if settings.split_by:
        yield f"Each level of {settings.split_by!r} was analysed on its own, {tests['split'].nunique():,} in all."
    if tests["n_paired"].any():
        yield "The design is paired: the model takes into account which samples come from the same subject."
    else:
        yield "The design is unpaired: each subject gives one sample to a comparison."
    if settings.formula is None:
        yield f"The comparison is adjusted for {listing(settings.covariates or (), 20) or 'no other variable'}."
    if result.depth_matched:
        yield "Cells were compared as if all had been sequenced to the same depth."
    else:
        yield "The values were compared as they were given, with no correction for sequencing depth."


def promise(result: Result, pval_cutoff: float, *, is_weak: bool) -> str:
    """What makes a finding, and what the correction aims at. It holds only as far as the p-values do."""
    share = f"{pval_cutoff * 100:g}%"
    if result.settings.corr_method == "bonferroni":
        adjusted = "Bonferroni-adjusted p-value"
        aim = f"the chance that a comparison has any false finding to at most {share}"
    else:
        adjusted = "false discovery rate (FDR)"
        aim = f"the false findings of a comparison to at most {share} of its findings, on average"
    doubt = ", but this design may not keep to that" if is_weak else ""
    return f"A gene is a finding if its {adjusted} is below {pval_cutoff:g}. That is meant to hold {aim}{doubt}."


def _question(result: Result) -> str:
    settings, tests = result.settings, result.table.tests
    if settings.formula is not None:
        tested = "contrast" if settings.term is None else f"term {settings.term!r}"
        return f"The model is {settings.formula}, and its {tested} was tested: {tests['comparison'].iloc[0]}."
    groups, reference = tests["group"].unique(), tests["reference"].iloc[0]
    other = "all other groups together" if result.design.hypotheses[0].versus_rest else repr(reference)
    subject = f"{groups[0]!r} was" if len(groups) == 1 else f"each of {listing(groups)} was"
    compared = f"In the column {settings.groupby!r}, {subject} compared with {other}."
    return f"{compared} “Higher” means higher than in {other}."


def methods_text(result: Result, pval_cutoff: float) -> Iterator[str]:
    """The settings in prose, in pieces that spaces join."""
    settings = result.settings
    yield f"Differential expression was tested with ulvpy {result.version}, which builds on the ULV method"
    yield f"(Du et al. 2024), with subjects ({settings.sample_key}) as the replicates."
    if settings.split_by:
        yield f"Each level of {settings.split_by} was analysed separately."
    cells, share = counted(max(settings.min_cells, 1), "cell"), f"{settings.min_pct * 100:g}%"
    yield f"Samples with fewer than {cells}, and genes detected in fewer than {share} of cells, were left out."
    if settings.rules.allow_for_small_groups:
        yield "That share was lowered in proportion where a group had under a quarter of the cells."
    if (is_masked := result.table.has_status("masked")).any():
        yield f"Only {counted(int(np.sum(~is_masked[0])), 'chosen gene')} were considered."
    yield from _stage_one(result)
    yield from _stage_two(result)
    yield f"P-values were adjusted within each comparison by {_CORRECTIONS[settings.corr_method]},"
    yield f"and genes with an adjusted p-value below {pval_cutoff:g} were taken as findings."


def _stage_one(result: Result) -> Iterator[str]:
    settings, scale = result.settings, result.table.tests["scale"].iloc[0]
    if result.depth_matched:
        depth = f", with {settings.size_factor_key} as depth" if settings.size_factor_key else ""
        yield f"Counts were compared at a common depth by binomial thinning{depth}."
    else:
        yield "The values were used as given, without matching sequencing depth."
    if settings.balance_by:
        yield f"Cells were weighted so that all samples had the same mix of {settings.balance_by}."
    if scale == "fold":
        yield "Each sample's cells were summarised as a rank-based expression level, modelled on the log scale."
    elif scale == "shift":
        yield "Each sample's cells were summarised by a winsorised mean."
    else:
        yield f"Samples were compared by {_METRICS.get(settings.metric, settings.metric)}."


def _stage_two(result: Result) -> Iterator[str]:
    settings, tests = result.settings, result.table.tests
    if settings.formula is not None:
        tested = f"contrast {settings.contrast!r}" if settings.term is None else f"term {settings.term}"
        sentence = f"The {tested} of the model {settings.formula} was tested"
    else:
        sentence = f"The difference in {settings.groupby} ({', '.join(tests['comparison'].unique()[:8])}"
        sentence += " and others) was tested" if tests["comparison"].nunique() > 8 else ") was tested"
    sentence += f" by {_METHODS.get(settings.method, settings.method)}"
    if settings.weighted:
        sentence += ", with subjects weighted by their cells"
    if tests["n_paired"].any():
        is_permuted = settings.method == "permutation"
        pairing = "labels permuted within subjects" if is_permuted else "a random effect for each subject"
        sentence += f", with {pairing}"
    if settings.covariates:
        sentence += f", adjusting for {', '.join(settings.covariates)}"
    yield f"{sentence}."
    if settings.lfc_threshold:
        yield f"The null hypothesis was an absolute log2 fold change of at most {settings.lfc_threshold:g}."


def settings_rows(result: Result) -> list[tuple[str, str]]:
    """Every argument of the test that was set, as text."""
    stored = result.settings.arguments()
    if result.settings.contrast is not None:
        stored["contrast"] = repr(result.settings.contrast)
    if "reference_levels" in stored:
        stored["reference"] = stored.pop("reference_levels")
    return [(name, ", ".join(map(str, value)) if np.ndim(value) else str(value)) for name, value in stored.items()]
