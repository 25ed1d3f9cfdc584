# As cox_visits, but the baseline rises early and levels off at 0.6.
defaults:
  - cox_visits
  - _self_

baseline:
  mixture:
    - {law: gamma, a: 3, scale: 0.25}
    - {law: uniform, loc: 100, scale: 1}
  weights: [0.6, 0.4]
