"""Slurm: submitting the driver, getting workers, and requeueing."""
