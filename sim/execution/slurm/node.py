"""Starts a worker job."""

from sim.execution.backends.slurm.node import main

if __name__ == "__main__":
    main()
