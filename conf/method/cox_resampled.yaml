# The estimates and their bootstrap distribution, for a consistency study.
_target_: sim.methods.cox.resampled
resampling: null  # model or rows; null is model wherever the data allow it
