"""The names by which batch scripts start the programs in `backends.slurm`. Queued jobs rely on these names."""
