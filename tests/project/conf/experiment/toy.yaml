# @package _global_
# A quick study.
defaults:
  - override /design: normal

methods: [usual, resampled]
n: 10
replicates: 100
grid: [1, 2]
