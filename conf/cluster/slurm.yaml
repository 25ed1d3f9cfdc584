# Workers from Slurm; use it with `covsim submit`.
kind: slurm
mode: jobs             # jobs: the driver submits worker jobs; allocation: everything in one job; array: shards
workers: 16            # worker processes in all
threads: null          # the cores of each worker, for a method that runs in parallel; null is one
cores: 4               # worker processes per job (per task, in an allocation or array)
shards: null           # the tasks of an array; null is workers / cores, which is also how many run at a time
memory: 4GB            # for each group of `cores` workers
walltime: 2h           # of a worker job, which is replaced when it ends
driver_walltime: null  # of the driver job, which requeues itself before the end; null is `walltime`
driver_memory: 2GB
queue: null            # the partition
account: null
interface: null        # the network interface between nodes, as ib0
host: null             # or the address the driver listens on; null is that of its host name
tls: true              # encrypt and authenticate traffic with a certificate made for this run
setup: []              # shell lines run at the start of every job, as "module load python"
directives: []         # further sbatch options for every job, as --qos=long
worker_directives: []  # and for the jobs that hold workers, as --gres=gpu:1
max_requeues: 10
worker_timeout: 6h     # stop if there is no worker for this long
command_timeout: 30s   # of one call of sbatch and the like; trouble on the workers is waited out ten times as long
