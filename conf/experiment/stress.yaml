# @package _global_
# The oracle-free current status intervals on eight designs and three sample sizes.
defaults:
  - override /design: truncated_exponential

methods: [robust, likelihood_ratio, naive_bootstrap, naive_undersmoothed, smooth_bootstrap, sen_xu]
n: [200, 1000, 5000]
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
