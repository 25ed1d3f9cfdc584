# Three narrow rises, at 0.4, 1 and 1.6, each with sd 0.08.
_target_: sim.designs.current_status.CurrentStatus
event:
  mixture:
    - {law: norm, loc: 0.4, scale: 0.08}
    - {law: norm, loc: 1.0, scale: 0.08}
    - {law: norm, loc: 1.6, scale: 0.08}
inspection: {law: uniform, loc: 0, scale: 2}
