# @package _global_
# robust against the likelihood ratio, with more replicates and eight further designs.
defaults:
  - override /design: truncated_exponential

methods: [robust, likelihood_ratio]
n: [200, 1000, 5000]
replicates: 4000
sweep:
  design:
    # The designs on which robust was tuned, with other seeds.
    - truncated_exponential
    - weibull
    - fast_exponential
    - two_bumps
    - central_inspections
    - prevalent
    - steep
    - kinks
    # Designs that played no part in the tuning.
    - lognormal
    - early_hazard
    - cure
    - uneven_bumps
    - three_bumps
    - early_inspections
    - late_rise
    - rounded_times
