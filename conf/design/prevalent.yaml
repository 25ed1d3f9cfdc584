# F(0) = 0.3: some subjects have already had the event at time 0.
_target_: sim.designs.current_status.CurrentStatus
event: {law: expon, loc: -0.35667494393873245}
inspection: {law: uniform, loc: 0, scale: 2}
