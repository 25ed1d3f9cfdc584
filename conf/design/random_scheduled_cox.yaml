# A random Cox design with scheduled visits.
_target_: sim.designs.random_family.RandomScheduledCox
seed: 1  # design.seed=range(1,201) gives 200 designs
