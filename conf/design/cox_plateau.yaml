# As cox_visits, but the baseline rises early and levels off at 0.6.
_target_: sim.designs.cox.CoxVisits
baseline:
  mixture:
    - {law: gamma, a: 3, scale: 0.25}
    - {law: uniform, loc: 100, scale: 1}
  weights: [0.6, 0.4]
visits: 6
gap: {law: uniform, loc: 0.1, scale: 0.9}
missed: 0.25
coefficients: [0.7, -0.5]
covariates:
  - {law: bernoulli, p: 0.5}
  - {law: norm}
