# @package _global_
# Wald against Wilson.
defaults:
  - override /design: binomial

methods: [wald, wilson]
n: [20, 100]
replicates: 10000
