# Banerjee and Wellner's likelihood-ratio interval; no bandwidth, no resampling.
_target_: sim.methods.current_status.likelihood_ratio
critical_value: null  # needed at a level other than 0.75, 0.8, 0.85, 0.9, 0.95 or 0.99
