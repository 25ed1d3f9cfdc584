# Studentised pair bootstrap around the SMLE; ignores the smoothing bias.
_target_: sim.methods.current_status.naive_bootstrap
