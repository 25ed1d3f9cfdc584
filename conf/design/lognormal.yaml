# Log-normal with median 0.6 and σ = 0.7.
_target_: sim.designs.current_status.CurrentStatus
event: {law: lognorm, s: 0.7, scale: 0.6}
inspection: {law: uniform, loc: 0, scale: 2}
