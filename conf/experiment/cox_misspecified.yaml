# @package _global_
# cox_bandwidth with half-normal event times, so that the exponential pilot is wrong.
defaults:
  - cox_bandwidth
  - override /design: cox_half_normal
  - _self_

n: 1000
