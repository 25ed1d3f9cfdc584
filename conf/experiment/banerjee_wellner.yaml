# @package _global_
# Banerjee and Wellner's likelihood-ratio interval, on the standard design.
defaults:
  - override /design: truncated_exponential

methods: [likelihood_ratio]
