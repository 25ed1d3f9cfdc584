"""The checks that run on the driver's machine before anything is written to the store."""
