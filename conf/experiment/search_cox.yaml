# @package _global_
# Where does cox_robust fail? 100 random designs: 50 with two inspections, 50 with visits.
defaults:
  - override /design: random_cox

methods: [cox_robust]
n: [100, 1000]
grid: {start: 0.1, stop: 1.9, step: 0.2}
sweep:
  design.seed: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27,
    28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47, 48, 49, 50]
  design: [random_cox, random_cox_visits]
