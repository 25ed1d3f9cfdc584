"""The programs around a Slurm job: submitting it, and what the driver's job and the workers' jobs run."""
