# The pair bootstrap less the true bias: an oracle, for simulations only.
_target_: sim.methods.current_status.naive_bias_corrected
