# Cox model with visits at times that are spread over four powers of ten.
_target_: sim.designs.cox.CoxSchedule
baseline: {law: lognorm, s: 1.5, scale: 5}
visits: [0.3, 3, 30, 300]
jitter: 1.15
missed: 0
resolution: null
coefficients: [0.7, -0.5]
covariates:
  - {law: bernoulli, p: 0.5}
  - {law: norm}
