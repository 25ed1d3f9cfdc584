# Gamma events, with inspections that become rarer over time.
_target_: sim.designs.current_status.CurrentStatus
event: {law: gamma, a: 2, scale: 0.4}
inspection: {law: expon, scale: 0.8, truncate: [0, 2]}
