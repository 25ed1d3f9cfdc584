# The pair bootstrap with the smaller bandwidth (b − a)·n^(−1/4).
_target_: sim.methods.current_status.naive_bootstrap
bandwidth: {rule: power, exponent: 0.25}
