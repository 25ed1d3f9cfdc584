# The standard event law, with few inspections near the ends.
_target_: sim.designs.current_status.CurrentStatus
event: {law: expon, scale: 1, truncate: [0, 2]}
inspection: {law: beta, a: 2, b: 2, scale: 2}
