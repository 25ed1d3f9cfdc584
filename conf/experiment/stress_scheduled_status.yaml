# @package _global_
# The method robust on four schedules of visits, on the visit days and between them.
defaults:
  - override /design: scheduled_status

methods: [robust]
n: [100, 1000, 10000]
sweep:
  design: [scheduled_status, doubling_status, jittered_status, decades_status]
