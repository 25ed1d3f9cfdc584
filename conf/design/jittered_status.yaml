# Each subject is inspected once, on one of days 30, 60, 90, 180 and 360, varying by up to 10%.
_target_: sim.designs.current_status.CurrentStatus
event: {law: weibull_min, c: 2, scale: 110}
inspection: {visits: [30, 60, 90, 180, 360], jitter: 0.1}
resolution: 1
