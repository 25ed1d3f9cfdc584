# Example site: Torque, through dask-jobqueue. This example has not been tested on that scheduler.
# Copy it to YOUR_CONF/cluster/mysite.yaml, edit it, and use `covsim run --config-dir YOUR_CONF cluster=mysite`.
defaults:
  - dask
  - _self_

_target_: dask_jobqueue.PBSCluster
workers: 32
cores: 4      # per job
processes: 4  # workers per job
memory: 4GB   # per job
resource_spec: nodes=1:ppn=4,mem=4gb  # Torque's form of `cores` and `memory`; change it together with them
walltime: "02:00:00"
queue: null
account: null
interface: null          # the network interface between nodes, such as ib0
job_script_prologue: []  # shell lines to run first, such as "module load python"
