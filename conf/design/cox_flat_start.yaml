# As cox_effect, with a Weibull baseline that starts flat.
defaults:
  - cox_effect
  - _self_

baseline: {law: weibull_min, c: 2, scale: 1.5}
