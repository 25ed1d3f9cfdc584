# Competing risks with one inspection, on one of days 30, 60, 90, 180 and 360, varying by up to 10%.
_target_: sim.designs.competing_risks.CompetingRisks
probabilities: [0.6, 0.3]
events:
  - {law: weibull_min, c: 2, scale: 110}
  - {law: expon, scale: 200}
inspection: {visits: [30, 60, 90, 180, 360], jitter: 0.1}
resolution: 1
