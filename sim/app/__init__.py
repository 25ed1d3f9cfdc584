"""`covsim app`: a local page over `sim.fit`, `sim.status` and `sim.plot`. It needs the extra `app`."""
