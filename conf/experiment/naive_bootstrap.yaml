# @package _global_
# The pair bootstrap with the oracle's bias correction, on the standard design.
defaults:
  - override /design: truncated_exponential

methods: [naive_bias_corrected]
