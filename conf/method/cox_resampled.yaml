# The estimates and their bootstrap distribution, for a consistency study.
_target_: sim.methods.cox.resampled
resampling: null  # model or rows; null means model if the data allow it, else rows
