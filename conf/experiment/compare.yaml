# @package _global_
# The seven classical current status intervals on the same samples.
defaults:
  - override /design: truncated_exponential

methods:
  - naive_bootstrap
  - naive_bias_corrected
  - naive_undersmoothed
  - smooth_bootstrap
  - sen_xu
  - mle_bootstrap
  - likelihood_ratio
