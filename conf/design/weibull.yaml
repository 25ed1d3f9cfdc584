# Weibull with shape 2: flat at 0, then curved.
_target_: sim.designs.current_status.CurrentStatus
event: {law: weibull_min, c: 2}
inspection: {law: uniform, loc: 0, scale: 2}
