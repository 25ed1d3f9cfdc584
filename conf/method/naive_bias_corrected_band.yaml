# Simultaneous sup-t band from the resamples of naive_bias_corrected (an oracle).
_target_: sim.methods.current_status.naive_bias_corrected
simultaneous: true
stream: naive_bias_corrected
