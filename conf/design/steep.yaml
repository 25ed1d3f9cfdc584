# N(1, 0.1²): one steep rise.
_target_: sim.designs.current_status.CurrentStatus
event: {law: norm, loc: 1, scale: 0.1}
inspection: {law: uniform, loc: 0, scale: 2}
