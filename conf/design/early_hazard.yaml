# Weibull with shape 0.6: infinite density at 0.
_target_: sim.designs.current_status.CurrentStatus
event: {law: weibull_min, c: 0.6}
inspection: {law: uniform, loc: 0, scale: 2}
