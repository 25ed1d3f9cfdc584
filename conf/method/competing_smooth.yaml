# As competing_studentised, with Sen and Xu's multinomial resampling.
_target_: sim.methods.competing_risks.smoothed
rule: studentised
resampling: multinomial
density_bandwidth: null  # for the hazards; null means (b − a)·n^(−1/7)
