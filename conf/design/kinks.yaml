# Uniform on [0.5, 1.5]: F has two corners.
_target_: sim.designs.current_status.CurrentStatus
event: {law: uniform, loc: 0.5, scale: 1}
inspection: {law: uniform, loc: 0, scale: 2}
