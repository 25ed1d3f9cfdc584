# @package _global_
# cox_coverage at β ≠ 0 and n = 500 with the studentised intervals too: about 40 core-minutes.
defaults:
  - cox_coverage
  - _self_

methods: [cox_basic, cox_percentile, cox_studentised]
n: 500
sweep:
  design: [cox_effect]
