# Percentile intervals for the baseline and the coefficients.
_target_: sim.methods.cox.intervals
rule: percentile
resampling: null  # model or rows; null means model if the data allow it, else rows
stream: cox       # cox_basic, cox_percentile and cox_studentised share their resamples
