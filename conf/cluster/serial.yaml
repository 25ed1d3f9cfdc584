# Everything in the calling process, for writing and debugging a method.
kind: serial
threads: null  # the cores of each replicate; null is one
