# Example site: a shared campus cluster with modules, where jobs may submit jobs.
# Copy it to YOUR_CONF/cluster/mysite.yaml, edit it, and pass --config-dir YOUR_CONF cluster=mysite.
defaults:
  - slurm
  - _self_

queue: short          # small, short worker jobs start soonest, because Slurm fits them into gaps (backfill)
workers: 64
cores: 4
memory: 4GB
walltime: 1h
driver_walltime: 4h   # within the queue's limit; the driver requeues itself
setup:
  - module load python  # load what is needed by the Python with which you run `covsim submit`
