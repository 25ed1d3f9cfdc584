# The thesis design with β = (1, −0.5), which shows whether resampling ignores the covariates.
defaults:
  - cox_thesis
  - _self_

coefficients: [1, -0.5]
