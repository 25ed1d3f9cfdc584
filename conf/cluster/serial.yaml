# Everything in the calling process, for writing and debugging a method.
kind: serial
