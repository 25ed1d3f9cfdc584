# Worker processes on this machine, reachable from it alone.
kind: local
workers: null  # null is one per usable core
