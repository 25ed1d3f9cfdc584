"""`covsim app`: a local web page for `sim.fit`, `sim.status` and `sim.plot`. It needs the extra `app`."""
