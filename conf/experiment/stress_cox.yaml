# @package _global_
# cox_robust against cox_basic, with two inspections and with visits.
defaults:
  - override /design: cox_effect

methods: [cox_robust, cox_basic]
n: [100, 1000]
grid: {start: 0.1, stop: 3, step: 0.2}
sweep:
  design: [cox_thesis, cox_effect, cox_flat_start, cox_binary, cox_visits, cox_exact, cox_grouped, cox_plateau]
