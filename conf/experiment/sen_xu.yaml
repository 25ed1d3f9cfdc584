# @package _global_
# Sen and Xu's bootstrap around the MLE, on the standard design.
defaults:
  - override /design: truncated_exponential

methods: [sen_xu]
