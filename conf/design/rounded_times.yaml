# Logistic events, with inspection times rounded to 0.1: heavy ties.
_target_: sim.designs.current_status.CurrentStatus
event: {law: logistic, loc: 0.9, scale: 0.3}
inspection: {law: uniform, loc: 0, scale: 2}
resolution: 0.1
