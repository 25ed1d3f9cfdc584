# The standard design: Exp(1) truncated to [0, 2], inspected uniformly on [0, 2].
_target_: sim.designs.current_status.CurrentStatus

# A law is any continuous scipy.stats law with its parameters, or a mixture; either can be truncated.
event: {law: expon, scale: 1, truncate: [0, 2]}
inspection: {law: uniform, loc: 0, scale: 2}

resolution: null  # round the inspection times to multiples of this, which gives ties
support: null     # [a, b] at which smoothers reflect; null means the inspection law's support
