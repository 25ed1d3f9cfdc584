# Competing risks with one inspection, on one of days 1, 2, 4, …, 128.
_target_: sim.designs.competing_risks.CompetingRisks
probabilities: [0.6, 0.3]
events:
  - {law: lognorm, s: 0.4, scale: 20}
  - {law: expon, scale: 10}
inspection: {visits: [1, 2, 4, 8, 16, 32, 64, 128], jitter: 0}
resolution: null
