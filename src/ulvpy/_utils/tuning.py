"""Every tuning constant of the default test. `benchmarks/constants.py` measures what each is worth."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(slots=True)
class Tuning:
    """The numbers are equations of docs/method.md. Those of the common depth also decide the paper's p-values."""

    # The composition factors (1).
    reference_genes: int = 1000  # the most abundant ones, on which samples are compared
    least_gene_spread: float = 0.1  # of log expression between subjects, so that no gene takes all the weight
    changing_gene_spread: float = 0.3  # A gene that spreads more than this has probably changed.
    enough_molecules: float = 10  # for each reference gene. A sample with fewer has that much less say.
    farthest_ratio: float = 3  # times Huber's threshold, so that a few wild genes cannot overstate a sample's bias

    # The common depth (2).
    depth_quantile: float = 0.1  # the share of a sample's cells that may lie below the common depth
    nearly_empty_cell: float = 0.1  # of the sample's median cell. Smaller ones do not set the depth.
    heaviest_cell: float = 3  # No cell weighs more than this many median cells.

    # The cap on extreme counts (6), and the fold levels (8).
    top_share: float = 0.1  # of the cells, whose typical count sets the cap
    cap_multiple: float = 3.0  # of that count
    lowest_cap: float = 2.0  # In a sparse gene, a lower one would shrink every fold change.
    mean_weight: float = 0.005  # beside PI, so that the mean decides a level where thinning hardly changes the ranks

    # Values that are ranked as given (19, 20).
    winsorised_share: float = 0.05  # of a sample's non-zero cells are pulled in at each end
    least_count_size: float = 0.01  # of the gene's mean, so that a group of zeros has a finite fold change

    # The model (9) and its variances (13).
    pseudo_count: float = 1.0  # shared out over all samples, so that a group of zeros has a finite fold change
    genes_for_a_trend: float = 100  # The trend with abundance has a knot for each doubling of the genes beyond this.
    typical_variance: float = 0.03  # of log expression between subjects, before the data are seen
    least_variance: float = 0.1  # of the noise of the most precise sample, in which a smaller one would be lost
    rounds: int = 4  # of learning the variances and the samples' factors
    prior_genes: float = 20  # A sample's factor starts at one, with the weight of this many genes.
    weak_prior_df: float = 4  # the strength of a prior that only steadies a gene's own variance
    clear_change: float = 0.003  # Genes with a smaller p-value say less of the samples' factors.

    # Moderation (14).
    caution: float = 0.5  # standard errors that are added to the spread of the genes' variances
    outlier_share: float = 0.01  # of the genes vary far more between subjects, as those of the sex chromosomes do
    outlier_scale: float = 4.0  # times the variance of a usual gene
    cell_floor: float = 0.7  # the share of the variance from cells that is surely there, since it is an estimate too


TUNING = Tuning()
