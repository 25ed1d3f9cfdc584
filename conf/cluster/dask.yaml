# Workers from one of Dask's cluster managers; use it with `covsim run`.
kind: dask
_target_: null      # the manager, such as dask_jobqueue.PBSCluster. It receives any key that is not listed here
workers: 16         # total number of worker processes; a worker that ends is replaced
threads: null       # threads per replicate (OMP_NUM_THREADS etc.); you must request the cores from the manager
tls: true           # encrypt and authenticate traffic, if the manager can
worker_timeout: 6h  # stop if there is no worker for this long
