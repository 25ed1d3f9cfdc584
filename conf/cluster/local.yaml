# Worker processes on this machine, reachable from it alone.
kind: local
workers: null  # null is one per usable core
threads: null  # the cores of each replicate; null is one
tls: false     # encrypt and authenticate traffic, for a machine that others use too
