# Pair bootstrap, studentised for the SMLE, basic for hazards.
_target_: sim.methods.competing_risks.smoothed
rule: studentised
resampling: pairs
density_bandwidth: null  # for the hazards; null means (b − a)·n^(−1/7)
stream: competing_pairs
