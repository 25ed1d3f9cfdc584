# Simultaneous sup-t band from the resamples of naive_undersmoothed.
_target_: sim.methods.current_status.naive_bootstrap
bandwidth: {rule: power, exponent: 0.25}
simultaneous: true
stream: naive_undersmoothed
