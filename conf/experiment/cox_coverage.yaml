# @package _global_
# Cox model: coverage of basic and percentile intervals, at β = 0 and β ≠ 0.
defaults:
  - override /design: cox_thesis

methods: [cox_basic, cox_percentile]  # cox_studentised can be added; see the experiment of that name
n: [500, 1000]
sweep:
  design: [cox_thesis, cox_effect]

# The bandwidth is chosen in each replicate. For a fixed one, set for example bandwidth=0.6.
bandwidth:
  rule: two_step
  pilot: exponential  # or weibull
  at: 1
  candidates: {start: 0.025, stop: 2, step: 0.025}
