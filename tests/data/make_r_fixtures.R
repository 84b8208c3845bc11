# Writes the R results that the tests compare with. Run it in this folder: Rscript make_r_fixtures.R
suppressMessages({library(lmerTest); library(limma)})
set.seed(11)

subjects <- data.frame(
  subject = sprintf("s%02d", 1:19), group = rep(c("a", "b", "c"), c(7, 6, 6)),
  age = sample(20:70, 19), sex = rep(c("f", "m"), length.out = 19), cells = sample(10:24, 19, TRUE)
)
cells <- subjects[rep(1:19, subjects$cells), 1:4]
genes <- paste0("g", 1:6)
for (g in 1:6) {
  level <- rnorm(19, sd = 0.6) + (subjects$group == "b") * (g - 3) / 3 + subjects$age / 100
  cells[[genes[g]]] <- round(rnorm(nrow(cells), rep(level, subjects$cells)), 2)
}
# Subjects of group a are made alike in the last gene, which puts their variance at zero.
for (s in subjects$subject[subjects$group == "a"]) {
  own <- cells$subject == s
  cells$g6[own] <- round(qnorm(ppoints(sum(own))) * runif(1, 0.3, 3) + 1, 2)
}
write.csv(cells, "cells.csv", row.names = FALSE, quote = FALSE)

pairs_of <- function(gene, groups, weighted) {
  grid <- expand.grid(i = which(subjects$group %in% groups), j = which(subjects$group == "a"))
  values <- split(cells[[gene]], cells$subject)
  pi <- mapply(function(i, j) mean(sign(outer(values[[i]], values[[j]], "-"))) / 2, grid$i, grid$j)
  scale <- if (weighted) 1 / sqrt(subjects$cells) else rep(1, 19)
  group <- subjects$group[grid$i]
  data.frame(
    d = pi, case = factor(grid$i), control = factor(grid$j), b = 1 * (group == "b"), c = 1 * (group == "c"),
    zb = scale[grid$i] * (group == "b"), zc = scale[grid$i] * (group == "c"), za = scale[grid$j],
    age = (subjects$age[grid$i] - subjects$age[grid$j]) / 10,
    sex = (subjects$sex[grid$i] == "m") - (subjects$sex[grid$j] == "m")
  )
}

# The likelihood can have several maxima, so the best of several starts is kept.
best_fit <- function(formula, data, reml, n_variances) {
  control <- lmerControl("bobyqa", check.conv.singular = "ignore", optCtrl = list(rhoend = 1e-10))
  starts <- expand.grid(rep(list(c(0.01, 10, 50)), n_variances))
  fits <- apply(starts, 1, function(start) {
    suppressWarnings(lmer(formula, data, REML = reml, start = unname(start), control = control))
  })
  fits[[which.max(sapply(fits, logLik))]]
}

grid <- expand.grid(gene = genes, method = c("ml", "reml"), weighted = c(FALSE, TRUE), adjusted = c(FALSE, TRUE))
results <- lapply(seq_len(nrow(grid)), function(k) with(grid[k, ], {
  shared <- paste(if (adjusted) "+ age + sex", "+ (0 + zb | case) + (0 + za | control)")
  two <- best_fit(paste("d ~ 1", shared), pairs_of(as.character(gene), "b", weighted), method == "reml", 2)
  three <- best_fit(
    paste("d ~ 0 + b + c", shared, "+ (0 + zc | case)"),
    pairs_of(as.character(gene), c("b", "c"), weighted), method == "reml", 3
  )
  coefficients <- coef(summary(two))
  variances <- as.data.frame(VarCorr(two))
  joint <- contest(three, diag(length(fixef(three)))[1:2, ])
  data.frame(
    effect = coefficients[1, 1], se = coefficients[1, 2], df = coefficients[1, 3], pvals = coefficients[1, 5],
    coef_age = if (adjusted) coefficients[2, 1] / 10 else NA, pval_age = if (adjusted) coefficients[2, 5] else NA,
    var_group = variances$vcov[variances$grp == "case"], var_reference = variances$vcov[variances$grp == "control"],
    var_residual = sigma(two)^2, joint_f = joint$`F value`, joint_df = joint$DenDF, joint_p = joint$`Pr(>F)`
  )
}))
write.csv(cbind(grid, signif(do.call(rbind, results), 7)), "lmertest.csv", row.names = FALSE, quote = FALSE)

abundance <- round(sort(runif(400, -4, 2)), 3)
flat <- signif(rchisq(400, 6) / 6 * 8 / rchisq(400, 8), 7)
sloped <- signif(flat * exp(-0.5 * abundance), 7)
plain <- squeezeVar(flat, 6)
trended <- squeezeVar(sloped, 6, covariate = abundance)
write.csv(signif(data.frame(
  abundance, flat, flat_posterior = plain$var.post, flat_prior = plain$var.prior, flat_df = plain$df.prior,
  sloped, sloped_posterior = trended$var.post, sloped_df = trended$df.prior
), 7), "limma.csv", row.names = FALSE, quote = FALSE)
