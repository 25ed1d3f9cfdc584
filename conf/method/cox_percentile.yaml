# Percentile intervals for the baseline and the coefficients.
_target_: sim.methods.cox.intervals
rule: percentile
resampling: null  # model or rows; null is model wherever the data allow it
stream: cox       # the three rules share their resamples
