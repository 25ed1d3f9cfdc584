# Simultaneous sup-t band from the resamples of smooth_bootstrap.
_target_: sim.methods.current_status.smooth_bootstrap
simultaneous: true
stream: smooth_bootstrap
