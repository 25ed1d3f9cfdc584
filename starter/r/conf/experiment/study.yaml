# @package _global_
# Two ways to compare two groups of skewed data.
design:
  _target_: study.R::draw
  truth: {_target_: study.R::truth}
  mean_diff: 0
methods: [regression, wilcoxon]
method:
  regression: {_target_: study.R::regression}
  wilcoxon: {_target_: study.R::wilcoxon}
scores:
  wrong_sign: {_target_: study.R::wrong_sign}
n: [20, 80]
sweep:
  design.mean_diff: [0, 0.5, 1]
null_value: 0    # tests compare the difference with this value
replicates: 400
labels: {regression: Linear model, wilcoxon: Wilcoxon, design.mean_diff: Difference}
