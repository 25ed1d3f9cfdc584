# Score interval around a local quadratic fit; chooses its own bandwidth and needs no oracle.
_target_: sim.methods.current_status.robust
