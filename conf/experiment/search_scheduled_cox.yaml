# @package _global_
# Where does cox_robust fail on scheduled visits? 20 random Cox designs.
defaults:
  - override /design: random_scheduled_cox

methods: [cox_robust]
n: [100, 1000, 10000]
sweep:
  design.seed: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20]
