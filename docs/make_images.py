"""Draw the pictures of the gallery and the README: python docs/make_images.py."""

import io
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import ulvpy
from ulvpy import pl

IMAGES = Path(__file__).parent / "images"


def save(name: str) -> None:
    """Write the current figure with few colours, which keeps the repository small."""
    buffer = io.BytesIO()
    plt.savefig(buffer, dpi=130)
    plt.close()
    picture = Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    picture.save(IMAGES / f"{name}.png", optimize=True)


def main() -> None:
    """Simulate a study in which a covariate moves the first hundred genes, and draw every plot of it."""
    plt.switch_backend("agg")
    warnings.simplefilter("ignore", ulvpy.ULVWarning)
    slopes = np.r_[np.resize([0.5, -0.5], 100), np.zeros(900)]
    adata = ulvpy.datasets.simulate(8, (30, 250), covariate_effect=slopes, depth=(3, 4))
    ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    ulvpy.tl.rank_genes_ulv(adata, "condition", "subject", "covariate", key_added="adjusted")
    ulvpy.tl.permutation_check(adata, key="adjusted")
    ranked = ulvpy.get.rank_genes_ulv_df(adata, key="adjusted", pval_cutoff=0.1)
    gene = ranked["names"][ranked["pi"].idxmax()]
    moved = ranked["names"][ranked["coef_covariate"].idxmax()]
    print(f"gallery.md should name {gene} and {moved}.")

    plots = {
        pl.volcano: {},
        pl.pi_heatmap: {"gene": [gene, moved], "covariate": "covariate"},
        pl.subject_boxplot: {"gene": gene},
        pl.pi_by_covariate: {"gene": moved, "covariate": "covariate"},
        pl.expression_by_covariate: {"gene": moved, "covariate": "covariate"},
        pl.sample_sizes: {},
        pl.pvalue_histogram: {},
        pl.calibration: {"key": "adjusted"},
        pl.compare: {"key": "rank_genes_ulv", "other_key": "adjusted"},
    }
    for plot, options in plots.items():
        plot(adata, show=False, **options)
        save(plot.__name__)

    _, (left, right) = plt.subplots(1, 2, figsize=(9, 4.3), layout="constrained", gridspec_kw={"wspace": 0.08})
    left.spines[["top", "right"]].set_visible(False)
    pl.pi_heatmap(adata, gene, ax=right, show=False)
    pl.volcano(adata, labels=6, ax=left, show=False)
    save("overview")


if __name__ == "__main__":
    main()
