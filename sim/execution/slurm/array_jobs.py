"""Starts a job of an array."""

import sys

from sim.execution.backends.slurm.array_jobs import main

if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
