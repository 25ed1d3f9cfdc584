# Clopper–Pearson limits from the neighbours of t; valid for every monotone F at every n.
_target_: sim.methods.current_status.finite_sample
