# @package _global_
# Cox model: exceedance curves, and the bootstrap distribution beside the true one.
defaults:
  - override /design: cox_thesis

study: consistency
methods: [cox_resampled]
n: [250, 500, 1000, 2000, 4000]
grid: [1]
bootstraps: 200  # enough, because the bootstrap histograms are pooled over the replicates
bandwidth: {rule: power, scale: 1.1}  # about 2.4·n^(−1/5), where cox_bandwidth finds the least MSE
