# Competing risks with one inspection, on one of days 1, 7, 28 and 90.
_target_: sim.designs.competing_risks.CompetingRisks
probabilities: [0.6, 0.3]
events:
  - {law: weibull_min, c: 0.7, scale: 15}
  - {law: lognorm, s: 0.6, scale: 30}
inspection: {visits: [1, 7, 28, 90], jitter: 0}
resolution: null
