# A random Cox design with 2 to 8 visits.
_target_: sim.designs.random_family.RandomCoxVisits
seed: 1  # design.seed=range(1,201) gives 200 designs
