# Competing risks with one inspection, at times that are spread over four powers of ten.
_target_: sim.designs.competing_risks.CompetingRisks
probabilities: [0.6, 0.3]
events:
  - {law: lognorm, s: 1.5, scale: 5}
  - {law: expon, scale: 50}
inspection: {visits: [0.3, 3, 30, 300], jitter: 1.15}
resolution: null
