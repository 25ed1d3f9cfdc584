# The study of z.R without covsim.
plain_loop <- function(replicates) {
  found <- matrix(0, replicates, 3)
  for (k in seq_len(replicates)) found[k, ] <- z_interval(normal(50))
  mean(found[, 2] > 0 | found[, 3] < 0)
}

in_sim_design <- function(replicates) {
  SimDesign::runSimulation(
    SimDesign::createDesign(n = 50), replicates,
    generate = function(condition, fixed_objects) normal(condition$n),
    analyse = function(condition, dat, fixed_objects) z_interval(dat),
    summarise = function(condition, results, fixed_objects) c(miss = mean(results$lower > 0 | results$upper < 0)),
    save = FALSE, verbose = FALSE, progress = FALSE
  )
}
