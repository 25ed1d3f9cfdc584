# Failures from the first cause come early, and then its curve levels off.
_target_: sim.designs.competing_risks.CompetingRisks
probabilities: [0.4, 0.4]
events:
  - {law: gamma, a: 2, scale: 0.15}
  - {law: expon, scale: 1.2}
inspection: {law: uniform, loc: 0, scale: 1.5}
