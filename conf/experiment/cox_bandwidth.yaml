# @package _global_
# Cox model: both bootstrap MSE curves and the true MSE against the bandwidth.
defaults:
  - override /design: cox_thesis

study: bandwidth
methods: [cox_two_step]
n: [500, 1000, 2000]
grid: [1]
bandwidth:
  rule: two_step
  pilot: exponential  # or weibull
  candidates: {start: 0.025, stop: 2, step: 0.025}
