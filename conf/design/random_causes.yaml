# A random competing risks design with two causes.
_target_: sim.designs.random_family.RandomCompetingRisks
seed: 1  # design.seed=range(1,201) gives 200 designs
