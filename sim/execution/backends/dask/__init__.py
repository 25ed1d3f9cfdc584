"""The backends that send blocks to Dask workers."""
