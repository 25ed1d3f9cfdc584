# A Dask scheduler that is already running; its workers need this version of covsim.
kind: external
address: null         # tcp://HOST:PORT or tls://HOST:PORT
scheduler_file: null  # the scheduler's file, as an alternative to `address`
tls_ca_file: null     # a tls:// scheduler needs this file and the next two
tls_cert: null
tls_key: null
worker_timeout: 10m   # stop if the scheduler has no worker for this long
threads: null         # threads per replicate (OMP_NUM_THREADS etc.)
