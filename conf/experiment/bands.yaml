# @package _global_
# Whole-curve coverage of the simultaneous bands; see the column any_point in the table.
defaults:
  - override /design: truncated_exponential

methods:
  - naive_bootstrap_band
  - naive_bias_corrected_band
  - naive_undersmoothed_band
  - smooth_bootstrap_band
  - robust_band
grid: {start: 0.1, stop: 1.9, step: 0.02}
sweep:
  design: [truncated_exponential, weibull, two_bumps]
