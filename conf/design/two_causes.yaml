# Competing risks with F_k(t) = (k/3)(1 − exp(−kt)), inspected uniformly on [0, 1.5].
_target_: sim.designs.competing_risks.CompetingRisks
probabilities: [0.3333333333333333, 0.6666666666666666]  # the probability of ever failing from each cause
events:                                                  # the time of failure, given its cause
  - {law: expon, scale: 1}
  - {law: expon, scale: 0.5}
inspection: {law: uniform, loc: 0, scale: 1.5}
resolution: null
support: null
