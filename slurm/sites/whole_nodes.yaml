# Example site: a centre that allocates whole nodes and forbids sbatch inside a job.
# Copy it to YOUR_CONF/cluster/mysite.yaml, edit it, and pass --config-dir YOUR_CONF cluster=mysite.
defaults:
  - slurm
  - _self_

mode: allocation      # one job holds the driver and all workers, which srun starts
queue: standard
account: my_project
workers: 256
cores: 128            # the cores of one node, so this asks for two nodes
memory: 100GB
walltime: 12h
interface: ib0        # the fast network between nodes
directives:
  - --exclusive
