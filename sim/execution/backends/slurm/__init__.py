"""All that concerns Slurm: submitting a study, its batch scripts, the programs of its jobs, and the backend."""
