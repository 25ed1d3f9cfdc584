# Weibull and gamma causes, which both start flat.
_target_: sim.designs.competing_risks.CompetingRisks
probabilities: [0.5, 0.4]
events:
  - {law: weibull_min, c: 2}
  - {law: gamma, a: 3, scale: 0.3}
inspection: {law: uniform, loc: 0, scale: 1.5}
