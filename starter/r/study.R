# A design, two methods and a score. Replace them with your own.

# The design gets n and its other arguments from conf/experiment/study.yaml.
draw <- function(n, mean_diff) {
  group <- factor(rep(c("control", "treated"), length.out = n))
  data.frame(group, y = mean_diff * (group == "treated") + rlnorm(n))
}

truth <- function(mean_diff) mean_diff

# A method gets the sample. From se and df, covsim makes the interval and the test of null_value.
# Any further number is stored under its name.
regression <- function(data) {
  fit <- lm(y ~ group, data)
  list(estimate = coef(fit)[[2]], se = sqrt(vcov(fit)[2, 2]), df = df.residual(fit), sigma = sigma(fit))
}

# The result of a test can be returned as it is.
wilcoxon <- function(data) wilcox.test(y ~ group, data, exact = FALSE)

# A score judges a result. This one has no value for a method that gives no estimate.
wrong_sign <- function(result, truth) if (!is.null(result$estimate) && truth != 0) result$estimate * truth < 0
