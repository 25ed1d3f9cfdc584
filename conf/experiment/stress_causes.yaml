# @package _global_
# competing_robust against the likelihood ratio and the smoothed bootstrap, on five designs.
defaults:
  - override /design: two_causes

methods: [competing_robust, competing_likelihood_ratio, competing_smooth]
n: [300, 1000, 5000]
grid: {start: 0.03, stop: 1.47, step: 0.06}
sweep:
  design: [two_causes, flat_causes, plateau_causes, rare_cause, grouped_causes]
