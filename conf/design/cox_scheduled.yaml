# Cox model with visits on days 1, 7, 28 and 90.
_target_: sim.designs.cox.CoxSchedule
baseline: {law: weibull_min, c: 0.7, scale: 15}  # the law of the event time at covariates s = 0
visits: [1, 7, 28, 90]
jitter: 0          # a visit is at its day times exp(u), with u between -jitter and jitter
missed: 0          # the chance of missing a visit
resolution: null   # round the visits' times to multiples of this
coefficients: [0.7, -0.5]
covariates:
  - {law: bernoulli, p: 0.5}
  - {law: norm}
