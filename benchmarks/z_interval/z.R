# The study of z.py, in R.
normal <- function(n) rnorm(n)

z_interval <- function(x) {
  centre <- mean(x)
  half <- 1.959963984540054 * sd(x) / sqrt(length(x))
  c(estimate = centre, lower = centre - half, upper = centre + half)
}
