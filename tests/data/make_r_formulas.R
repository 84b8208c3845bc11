# Writes R's design matrices for tests/design/test_r_formulas.py. Run it in this folder: Rscript make_r_formulas.R
library(splines)
set.seed(5)

samples <- data.frame(
  g = rep(c("a", "b", "c"), 8), sex = rep(c("f", "m"), each = 12), day = rep(c(0, 1, 3, 7), each = 3, times = 2),
  age = sample(20:70, 24), cell.type = sample(rep(c("B", "T"), 12)), n.umi = sample(1e5:9e5, 24), scale = sample(24)
)
write.csv(samples, "formula_samples.csv", row.names = FALSE, quote = FALSE)

formulas <- c(
  "~ age + I(age^2)", "~ I(-age^2 + 2^day)", "~ I((age - 40)**2)", "~ I(age^-1)", "~ I(n.umi^4)",
  "~ (g + sex + age)^2", "~ (sex + age)**2 - sex:age", "~ 0 + g", "~ g + age - 1", "~ -1 + g:sex", "~ 0 + g + g:age",
  "~ factor(day)", "~ as.factor(day) * sex", "~ factor(day, levels = c(7, 0, 1, 3, 14))",
  "~ factor(day, levels = c('3', '0', '1', '7'))", "~ factor(age > 40):day", "~ C(factor(day), contr.sum)",
  "~ ns(age, df = 3)", "~ splines::ns(day, 2) * sex", "~ ns(age, knots = c(35, 50))", "~ ns(age)",
  "~ bs(age, df = 5)", "~ poly(age, 2)", "~ poly(day, degree = 2, raw = TRUE)", "~ scale(age) + scale(scale, center = F)",
  "~ log(age) + log2(n.umi) + log10(scale) + log1p(day)", "~ log(age, 2) + log(n.umi, base = 10)",
  "~ sqrt(age) + exp(day) + abs(age - 40)", "~ ifelse(age > 40, 'old', 'young')", "~ ifelse(cell.type == 'B', age, 0)",
  "~ I(age > 40 & sex == 'm' | day == 7)", "~ I(!day > 1)", "~ I(day & scale)", "~ I((age > 40) + (day != 1))",
  "~ age * I(age > 40)", "~ sex / age", "~ g / sex", "~ sex + age %in% sex", "~ sex:age", "~ cell.type * log (n.umi)"
)
columns <- lapply(formulas, function(formula) {
  x <- model.matrix(as.formula(formula), samples)
  data.frame(formula = formula, unname(t(signif(x[, colnames(x) != "(Intercept)", drop = FALSE], 7))))
})
write.csv(do.call(rbind, columns), "formula_columns.csv", row.names = FALSE)
