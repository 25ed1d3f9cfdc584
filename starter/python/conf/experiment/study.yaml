# @package _global_
# Two intervals for a mean, at two sample sizes.
defaults:
  - override /design: skewed

methods: [student, percentile]
n: [20, 80]
null_value: 0    # tests compare the mean with this value
replicates: 1000
bootstraps: 500
sweep:
  design.mean: [0, 0.1, 0.2, 0.4]
