# @package _global_
# cox_coverage at β ≠ 0 with the studentised intervals too: about two core-hours.
defaults:
  - cox_coverage
  - _self_

methods: [cox_basic, cox_percentile, cox_studentised]
sweep:
  design: [cox_effect]
