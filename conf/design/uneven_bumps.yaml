# A narrow rise on a broad one: 0.3·N(0.4, 0.1²) + 0.7·N(1.2, 0.35²).
_target_: sim.designs.current_status.CurrentStatus
event:
  mixture:
    - {law: norm, loc: 0.4, scale: 0.1}
    - {law: norm, loc: 1.2, scale: 0.35}
  weights: [0.3, 0.7]
inspection: {law: uniform, loc: 0, scale: 2}
