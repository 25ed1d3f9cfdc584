# A random competing risks design with scheduled visits.
_target_: sim.designs.random_family.RandomScheduledCauses
seed: 1  # design.seed=range(1,201) gives 200 designs
