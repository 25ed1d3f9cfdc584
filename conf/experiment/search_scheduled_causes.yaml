# @package _global_
# Where does competing_robust fail on scheduled visits? 30 random competing risks designs.
defaults:
  - override /design: random_scheduled_causes

methods: [competing_robust]
n: [100, 1000, 10000]
sweep:
  design.seed: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27,
    28, 29, 30]
