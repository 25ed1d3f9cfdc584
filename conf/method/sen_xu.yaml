# Interval around the MLE, redrawing the statuses from the SMLE; fails near the ends.
_target_: sim.methods.current_status.sen_xu
