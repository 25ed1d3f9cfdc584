# Simultaneous sup-t band around the fit of robust.
_target_: sim.methods.current_status.robust_band
