# Each subject is inspected once, on one of days 1, 7, 28 and 90.
_target_: sim.designs.current_status.CurrentStatus
event: {law: weibull_min, c: 0.7, scale: 15}
inspection: {visits: [1, 7, 28, 90], jitter: 0}
resolution: null
