# Runs everything in the calling process, for writing and debugging a method.
kind: serial
threads: null  # cores per replicate; null means one
