# Studentised interval around the SMLE, redrawing the statuses from the SMLE.
_target_: sim.methods.current_status.smooth_bootstrap
