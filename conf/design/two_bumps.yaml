# An equal mixture of N(0.5, 0.15²) and N(1.5, 0.15²): two rises with a plateau between.
_target_: sim.designs.current_status.CurrentStatus
event:
  mixture:
    - {law: norm, loc: 0.5, scale: 0.15}
    - {law: norm, loc: 1.5, scale: 0.15}
  weights: [0.5, 0.5]
inspection: {law: uniform, loc: 0, scale: 2}
