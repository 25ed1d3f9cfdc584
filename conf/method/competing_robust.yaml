# The method robust for each cause, and local quadratic hazards; nothing is resampled.
_target_: sim.methods.competing_risks.robust
