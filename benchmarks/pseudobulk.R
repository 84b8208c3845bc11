# Pseudobulk tests for peers.py: Rscript pseudobulk.R FOLDER METHOD...
# Reads counts.csv (genes x samples) and design.csv, tests the design's last column, and writes pvals.csv.

suppressPackageStartupMessages(library(edgeR))

arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
read_matrix <- function(name) unname(as.matrix(read.csv(file.path(folder, name), header = FALSE)))
counts <- read_matrix("counts.csv")
design <- read_matrix("design.csv")
tested <- ncol(design)

by_voom <- function(samples) eBayes(lmFit(voom(samples, design), design))$p.value[, tested]

by_quasi_likelihood <- function(samples) {
  fit <- glmQLFit(estimateDisp(samples, design), design)
  glmQLFTest(fit, coef = tested)$table$PValue
}

on_genes <- function(kept, test) {
  pvals <- rep(NA_real_, nrow(counts))
  # A trend of variance on the mean needs two genes.
  if (sum(kept) >= 2) pvals[kept] <- test(calcNormFactors(DGEList(counts[kept, ])))
  pvals
}

detected <- rowSums(counts) > 0
methods <- list(
  voom = function() on_genes(detected, by_voom),
  voom_filtered = function() on_genes(filterByExpr(counts, group = design[, tested]), by_voom),
  edger = function() on_genes(detected, by_quasi_likelihood)
)
pvals <- lapply(methods[arguments[-1]], function(method) method())
write.csv(as.data.frame(pvals), file.path(folder, "pvals.csv"), row.names = FALSE)
