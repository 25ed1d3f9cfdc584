# Pair bootstrap, basic intervals for the SMLE and hazards.
_target_: sim.methods.competing_risks.smoothed
rule: basic
resampling: pairs
density_bandwidth: null  # for the hazards; null means (b − a)·n^(−1/7)
stream: competing_pairs
