# A random current status design: mixtures, cured shares, uneven and rounded inspections.
_target_: sim.designs.random_family.RandomCurrentStatus
seed: 1  # design.seed=range(1,201) gives 200 designs
