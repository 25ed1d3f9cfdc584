# The thesis design with one binary covariate.
defaults:
  - cox_thesis
  - _self_

coefficients: [0.7]
covariates:
  - {law: bernoulli, p: 0.5}
