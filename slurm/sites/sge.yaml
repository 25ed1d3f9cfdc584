# Example site: Grid Engine, through dask-jobqueue. This example was run on Son of Grid Engine 8.1.9.
# Copy it to YOUR_CONF/cluster/mysite.yaml, edit it, and use `covsim run --config-dir YOUR_CONF cluster=mysite`.
defaults:
  - dask
  - _self_

_target_: dask_jobqueue.SGECluster
workers: 32
cores: 4      # per job
processes: 4  # workers per job
memory: 4GB   # per job
walltime: "02:00:00"
queue: null
project: null
# h_vmem limits virtual memory, which is several times the memory in use. It is multiplied by the number of slots.
resource_spec: h_vmem=4G  # the name of this resource differs between sites
job_extra_directives:
  - -pe smp 4              # one slot per core; the name of the parallel environment (smp) also differs between sites
  - -S /bin/bash           # Grid Engine may otherwise run the job script with another shell
  - -v MALLOC_ARENA_MAX=2  # threads then reserve less virtual memory
interface: null          # the network interface between nodes, such as ib0
job_script_prologue: []  # shell lines to run first, such as "module load python"
