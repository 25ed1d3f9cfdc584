# Cox model with β = 0 and two inspections: the design of Gouwens's thesis.
_target_: sim.designs.cox.CoxCase2
baseline: {law: expon, scale: 1}  # the law of the event time at covariates s = 0
first: {law: expon, scale: 3}     # the first inspection
gap: {law: expon, scale: 0.5}     # from the first inspection to the second
coefficients: [0, 0]
# The thesis names no covariate law. This one is inferred: it reproduces the thesis's tables.
covariates:
  - {law: uniform}
  - {law: uniform}
