# Four in ten subjects never have the event, so F levels off at 0.6.
_target_: sim.designs.current_status.CurrentStatus
event:
  mixture:
    - {law: gamma, a: 3, scale: 0.15}
    - {law: uniform, loc: 100, scale: 1}
  weights: [0.6, 0.4]
inspection: {law: uniform, loc: 0, scale: 2}
