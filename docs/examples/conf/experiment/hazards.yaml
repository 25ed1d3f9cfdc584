# @package _global_
design: {_target_: hazards.R::draw, truth: {_target_: hazards.R::truth}, effect: -0.5}
methods: [exponential, weibull, cox]
method:
  exponential: {_target_: hazards.R::parametric, dist: exponential}
  weibull: {_target_: hazards.R::parametric, dist: weibull}
  cox: {_target_: hazards.R::cox}
n: 300
sweep: {design.gamma: [1, 1.5]}
replicates: 1600
labels: {gamma: γ, exponential: Exponential, weibull: Weibull, cox: Cox}
