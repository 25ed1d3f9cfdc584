# Exponential with rate 3: steep at 0.
_target_: sim.designs.current_status.CurrentStatus
event: {law: expon, scale: 0.3333333333333333}
inspection: {law: uniform, loc: 0, scale: 2}
