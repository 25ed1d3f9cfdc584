design: {_target_: own.skewed, truth: 1}
methods: [boot]
method:
  boot:
    _target_: sim.bootstrap
    statistic: numpy.mean
n: 100
bootstraps: 999
