# Studentised intervals; the nested resamples cost 30 times as much.
_target_: sim.methods.cox.intervals
rule: studentised
nested_bootstraps: 30
resampling: null  # model or rows; null means model if the data allow it, else rows
stream: cox       # cox_basic, cox_percentile and cox_studentised share their resamples
