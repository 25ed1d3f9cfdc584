"""Data-generating designs: `sample(n, rng)` draws a data set and `truth(grid)` gives the estimand."""
