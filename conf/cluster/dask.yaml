# Workers from one of Dask's cluster managers; use it with `covsim run`.
kind: dask
_target_: null      # the manager, as dask_jobqueue.PBSCluster. Any key that is not listed here is passed to it
workers: 16         # worker processes in all; those that end are replaced
threads: null       # sets the thread variables for each replicate; ask the manager for the cores yourself
tls: true           # encrypt and authenticate traffic, if the manager can
worker_timeout: 6h  # stop if there is no worker for this long
