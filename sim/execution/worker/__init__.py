"""A Dask worker: it receives blocks, and supervises the child process that computes them."""
