# The likelihood-ratio interval for each cause alone; no hazards.
_target_: sim.methods.competing_risks.likelihood_ratio
critical_value: null  # needed at a level that is not tabulated
