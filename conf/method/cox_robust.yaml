# Score intervals around a local quadratic baseline, and Wald intervals for the coefficients.
_target_: sim.methods.cox.robust
resampling: null  # model or rows; null means model if the data allow it, else rows
