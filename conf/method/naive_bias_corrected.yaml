# The pair bootstrap with the true bias subtracted. It needs the truth, so it is for simulations only.
_target_: sim.methods.current_status.naive_bias_corrected
