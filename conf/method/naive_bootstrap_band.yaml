# Simultaneous sup-t band from the resamples of naive_bootstrap.
_target_: sim.methods.current_status.naive_bootstrap
simultaneous: true
stream: naive_bootstrap
