"""The Slurm backend, with its batch scripts and its calls of Slurm's commands."""
