# Workers from Slurm; use it with `covsim submit`.
kind: slurm
mode: jobs             # jobs: the driver submits worker jobs; allocation: everything in one job; array: a job array
workers: 16            # total number of worker processes
threads: null          # cores per worker, for a method that runs in parallel; null means one
cores: 4               # worker processes per job (per task, in an allocation or array)
shards: null           # number of tasks in an array; null means workers / cores. At most workers / cores run at a time
memory: 4GB            # memory for each group of `cores` workers; null asks for none, so the site's default applies
walltime: 2h           # time limit of a worker job, such as 90m, 02:00:00 or 1-12; a job that ends is replaced
driver_walltime: null  # time limit of the driver job, which requeues itself in time; null means `walltime`
driver_memory: 2GB     # memory of the driver job, or of the merge of an array; null asks for none
queue: null            # the partition
account: null
interface: null        # the network interface between nodes, such as ib0
host: null             # or the address that the driver listens on; null means the address of its host name
tls: true              # encrypt and authenticate traffic with a certificate made for this run
setup: []              # shell lines run at the start of every job, such as "module load python"
directives: []         # further sbatch options for every job, such as --qos=long
worker_directives: []  # further sbatch options for the jobs that hold workers, such as --gres=gpu:1
max_requeues: 10
worker_timeout: 6h     # stop if there is no worker for this long
command_timeout: 30s   # time limit of one Slurm command, such as sbatch. If the workers have a problem,
                       # covsim waits ten times as long for it to end
