# Pair bootstrap around the MLE: inconsistent, a negative control.
_target_: sim.methods.current_status.mle_bootstrap
