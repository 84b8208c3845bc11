# limma's tests for peers.py: Rscript pseudobulk.R FOLDER
# Reads counts.csv (genes x samples) and design.csv, tests the design's last column, and writes result.csv.
# With sets.csv, each row of gene numbers gets fry's test.

suppressPackageStartupMessages(library(edgeR))

folder <- commandArgs(trailingOnly = TRUE)[1]
has <- function(name) file.exists(file.path(folder, name))
read_matrix <- function(name) unname(as.matrix(read.csv(file.path(folder, name), header = FALSE)))
design <- read_matrix("design.csv")
tested <- ncol(design)
levels <- voom(calcNormFactors(DGEList(read_matrix("counts.csv"))), design)

if (has("sets.csv")) {
  sets <- lapply(asplit(read_matrix("sets.csv"), 1), as.integer)
  result <- data.frame(pvals = fry(levels, sets, design, contrast = tested, sort = "none")$PValue)
} else {
  fit <- eBayes(lmFit(levels, design))
  result <- data.frame(pvals = fit$p.value[, tested], logfoldchanges = fit$coefficients[, tested])
}
write.csv(result, file.path(folder, "result.csv"), row.names = FALSE)
