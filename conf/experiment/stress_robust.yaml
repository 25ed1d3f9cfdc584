# @package _global_
# The methods robust, likelihood_ratio and finite_sample (which is always valid), on 18 designs.
defaults:
  - override /design: truncated_exponential

methods: [robust, likelihood_ratio, finite_sample]
n: [100, 200, 1000, 5000]
replicates: 2000
sweep:
  design:
    - truncated_exponential
    - weibull
    - fast_exponential
    - two_bumps
    - central_inspections
    - prevalent
    - steep
    - kinks
    - lognormal
    - early_hazard
    - cure
    - uneven_bumps
    - three_bumps
    - early_inspections
    - late_rise
    - rounded_times
    - childhood
    - few_visits
