# @package _global_
design: {_target_: survival.Trial, effect: 0}
methods: [coxph, exponential]
method:
  coxph: {_target_: survival.R::cox}
  exponential: {_target_: survival.exponential}
null_value: 0
replicates: 400
scenarios:
  - {n: 100, design.effect: 0}
  - {n: 100, design.effect: 0.25}
  - {n: 100, design.effect: 0.5}
  - {n: 100, design.effect: 0.75}
  - {n: 400, design.effect: 0}
  - {n: 400, design.effect: 0.25}
  - {n: 400, design.effect: 0.5}
