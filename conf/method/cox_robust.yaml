# Score intervals around a local quadratic baseline, and Wald intervals for the coefficients.
_target_: sim.methods.cox.robust
resampling: null  # model or rows; null is model wherever the data allow it
