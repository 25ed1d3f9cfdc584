# The study of z.py, in R.
normal <- function(n) rnorm(n)

z_interval <- function(x) {
  centre <- mean(x)
  half <- 1.959963984540054 * sd(x) / sqrt(length(x))
  c(estimate = centre, lower = centre - half, upper = centre + half)
}

normals <- function(n, size) matrix(rnorm(size * n), size)

z_intervals <- function(x) {
  mean <- rowMeans(x)
  half <- qnorm(0.975) * sqrt(rowSums((x - mean)^2) / (ncol(x) - 1) / ncol(x))
  list(estimate = mean, lower = mean - half, upper = mean + half)
}
