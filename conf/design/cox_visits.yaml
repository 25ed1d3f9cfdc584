# Cox model with six visits, a quarter of them missed; only (left, right] is kept.
_target_: sim.designs.cox.CoxVisits
baseline: {law: weibull_min, c: 1.5, scale: 2}  # the law of the event time at covariates s = 0
visits: 6
gap: {law: uniform, loc: 0.1, scale: 0.9}  # from one visit to the next
missed: 0.25       # the chance of missing a visit
exact: 0           # the share of subjects whose event time is seen exactly
resolution: null   # round the visits' times to multiples of this
coefficients: [0.7, -0.5]
covariates:
  - {law: bernoulli, p: 0.5}
  - {law: norm}
