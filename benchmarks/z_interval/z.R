# The study of z.py, in R. As a script: Rscript loops.R loop|SimDesign REPLICATES
normal <- function(n) rnorm(n)

z_interval <- function(x) {
  centre <- mean(x)
  half <- 1.959963984540054 * sd(x) / sqrt(length(x))
  c(estimate = centre, lower = centre - half, upper = centre + half)
}
