# One subject in twenty fails from the second cause.
_target_: sim.designs.competing_risks.CompetingRisks
probabilities: [0.8, 0.05]
events:
  - {law: expon, scale: 1}
  - {law: weibull_min, c: 2, scale: 0.8}
inspection: {law: uniform, loc: 0, scale: 1.5}
