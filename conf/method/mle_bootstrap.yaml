# Pair bootstrap around the MLE. It is inconsistent, and serves as a negative control.
_target_: sim.methods.current_status.mle_bootstrap
