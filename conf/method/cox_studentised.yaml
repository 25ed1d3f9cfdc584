# Studentised intervals; the nested resamples cost 30 times as much.
_target_: sim.methods.cox.intervals
rule: studentised
nested_bootstraps: 30
resampling: null  # model or rows; null is model wherever the data allow it
stream: cox       # the three rules share their resamples
