# @package _global_
defaults:
  - override /design: normal

methods: [z]
n: 50
