# Cox model with visits on days 1, 2, 4, …, 128.
_target_: sim.designs.cox.CoxSchedule
baseline: {law: lognorm, s: 0.4, scale: 20}
visits: [1, 2, 4, 8, 16, 32, 64, 128]
jitter: 0
missed: 0.15
resolution: null
coefficients: [0.7, -0.5]
covariates:
  - {law: bernoulli, p: 0.5}
  - {law: norm}
