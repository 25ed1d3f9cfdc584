# A Dask scheduler that is already running; its workers need this version of covsim.
kind: external
address: null         # tcp://HOST:PORT or tls://HOST:PORT
scheduler_file: null  # in place of the address
tls_ca_file: null     # the three files of a tls:// scheduler
tls_cert: null
tls_key: null
worker_timeout: 10m   # stop if the scheduler has no worker for this long
threads: null         # sets the thread variables for each replicate
