# Beta(4, 1.5) events, with inspections crowded at both ends.
_target_: sim.designs.current_status.CurrentStatus
event: {law: beta, a: 4, b: 1.5, scale: 2}
inspection: {law: beta, a: 0.6, b: 0.6, scale: 2}
