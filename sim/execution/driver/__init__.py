"""The driver: the one process that plans the blocks of a run and writes their results to the store."""
