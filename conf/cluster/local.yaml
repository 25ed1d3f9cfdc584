# Worker processes on this machine. Other machines cannot connect to them.
kind: local
workers: null  # null means one per usable core
threads: null  # cores per replicate; null means one
tls: false     # encrypt and authenticate traffic, for a machine that others use too
