# Each subject is inspected once, at times that are spread over four powers of ten.
_target_: sim.designs.current_status.CurrentStatus
event: {law: lognorm, s: 1.5, scale: 5}
inspection: {visits: [0.3, 3, 30, 300], jitter: 1.15}
resolution: null
