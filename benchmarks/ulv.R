# The paper's test in plain R: a Wilcoxon test for each pair of subjects, then lmerTest. Prints seconds a gene.
# Rscript ulv.R cells.csv, where the file has the columns subject, group, age and sex, then one for each gene.
suppressMessages(library(lmerTest))
cells <- read.csv(commandArgs(TRUE)[1])
subjects <- unique(cells[1:4])
pairs <- expand.grid(i = which(subjects$group != "ref"), j = which(subjects$group == "ref"))
pairs$age <- with(pairs, subjects$age[i] - subjects$age[j])
pairs$sex <- with(pairs, (subjects$sex[i] == "m") - (subjects$sex[j] == "m"))

test_gene <- function(values) {
  own <- split(values, factor(cells$subject, subjects$subject))
  pairs$d <- mapply(function(x, y) wilcox.test(x, y, exact = FALSE)$statistic / length(x) / length(y) - 0.5,
                    own[pairs$i], own[pairs$j])
  coef(summary(lmer(d ~ age + sex + (1 | i) + (1 | j), pairs, REML = FALSE)))[1, 5]
}
quietly <- function(values) suppressMessages(suppressWarnings(test_gene(values)))
invisible(quietly(cells[[5]]))
cat(system.time(lapply(cells[-(1:4)], quietly))[["elapsed"]] / (ncol(cells) - 4))
