# @package _global_
# Competing risks: pair against multinomial resampling, for sub-distributions and hazards.
defaults:
  - override /design: two_causes

methods: [competing_basic, competing_studentised, competing_smooth, competing_sen_xu]
grid: {step: 0.03}
