# Competing risks with grouped ages: an early cause, and a late and steep one.
_target_: sim.designs.competing_risks.CompetingRisks
probabilities: [0.25, 0.7]
events:
  - {law: weibull_min, c: 2, scale: 0.9}
  - {law: norm, loc: 1, scale: 0.2}
inspection: {law: uniform, loc: 0, scale: 1.5}
resolution: 0.1
