# A random Cox design with two inspections.
_target_: sim.designs.random_family.RandomCoxCase2
seed: 1  # design.seed=range(1,201) gives 200 designs
