"""The process in which the calls are made: a worker's child, or the driver under `cluster=serial`."""
