# Your Slurm cluster.
defaults:
  - slurm
  - _self_

queue: null    # the partition; null means the default one
account: null
workers: 16
cores: 4       # workers per job
memory: 4GB
walltime: 1h
setup: []      # shell lines to run at the start of each job, such as [module load python R]
