# The thesis design with a half-normal baseline, for which an exponential pilot is wrong.
defaults:
  - cox_thesis
  - _self_

baseline: {law: halfnorm}
