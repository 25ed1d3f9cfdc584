# A design, two methods and a score. Replace them with your own.
# The comment directly above a function describes it in the report.
#
# The design gets n and its other arguments from conf/experiment/study.yaml.
# A method gets the sample. From se and df, covsim makes the interval and the test of null_value.
# Any further number is stored under its name. The result of a test can be returned as it is.
# A score judges a result.

# Two groups of equal size with log-normal errors, whose means differ by mean_diff.
draw <- function(n, mean_diff) {
  group <- factor(rep(c("control", "treated"), length.out = n))
  data.frame(group, y = mean_diff * (group == "treated") + rlnorm(n))
}

truth <- function(mean_diff) mean_diff

# Linear regression on the group.
regression <- function(data) {
  fit <- lm(y ~ group, data)
  list(estimate = coef(fit)[[2]], se = sqrt(vcov(fit)[2, 2]), df = df.residual(fit), sigma = sigma(fit))
}

# Wilcoxon's rank-sum test, with the normal approximation.
wilcoxon <- function(data) wilcox.test(y ~ group, data, exact = FALSE)

# Whether the estimate has the wrong sign. It has no value for a method that gives no estimate.
wrong_sign <- function(result, truth) if (!is.null(result$estimate) && truth != 0) result$estimate * truth < 0
