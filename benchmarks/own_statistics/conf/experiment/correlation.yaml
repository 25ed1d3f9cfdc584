design: {_target_: own.pairs, truth: 0.6}
methods: [boot]
method:
  boot:
    _target_: sim.bootstrap
    statistic: {_target_: sim.of_means, terms: own.moments, combine: own.correlation}
    paired: true
n: 100
bootstraps: 999
