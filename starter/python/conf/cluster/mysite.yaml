# Your Slurm cluster.
defaults:
  - slurm
  - _self_

queue: null    # the partition; null is the default one
account: null
workers: 16
cores: 4       # workers per job
memory: 4GB
walltime: 1h
setup: []      # lines to run first, as [module load python R]
