"""The code that calls designs and methods. It runs in a worker's child, or in the driver under `cluster=serial`."""
