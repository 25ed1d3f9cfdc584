# @package _global_
# cox_robust on four schedules of visits, on the visit days and between them.
defaults:
  - override /design: cox_scheduled

methods: [cox_robust]
n: [100, 1000, 10000]
sweep:
  design: [cox_scheduled, cox_doubling, cox_jittered, cox_decades]
