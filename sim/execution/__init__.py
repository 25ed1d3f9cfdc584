"""Running blocks of replicates on Dask workers. No statistics here."""
