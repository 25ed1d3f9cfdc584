# Cox model with visits on days 30, 60, 90, 180 and 360, each varying by up to 10%.
_target_: sim.designs.cox.CoxSchedule
baseline: {law: weibull_min, c: 2, scale: 110}
visits: [30, 60, 90, 180, 360]
jitter: 0.1
missed: 0.15
resolution: 1
coefficients: [0.7, -0.5]
covariates:
  - {law: bernoulli, p: 0.5}
  - {law: norm}
