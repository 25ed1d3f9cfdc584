# @package _global_
# competing_robust on four schedules of visits, on the visit days and between them.
defaults:
  - override /design: scheduled_causes

methods: [competing_robust]
n: [100, 1000, 10000]
sweep:
  design: [scheduled_causes, doubling_causes, jittered_causes, decades_causes]
