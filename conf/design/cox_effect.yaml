# The thesis design with β = (1, −0.5), which exposes a resampler that forgets the covariates.
defaults:
  - cox_thesis
  - _self_

coefficients: [1, -0.5]
