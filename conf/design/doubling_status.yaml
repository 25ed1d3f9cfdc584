# Each subject is inspected once, on one of days 1, 2, 4, …, 128.
_target_: sim.designs.current_status.CurrentStatus
event: {law: lognorm, s: 0.4, scale: 20}
inspection: {visits: [1, 2, 4, 8, 16, 32, 64, 128], jitter: 0}
resolution: null
