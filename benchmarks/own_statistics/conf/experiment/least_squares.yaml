design: {_target_: own.regression, truth: 1}
methods: [boot]
method:
  boot:
    _target_: sim.bootstrap
    statistic: {_target_: sim.of_means, terms: own.products, combine: own.least_squares}
    paired: true
n: 100
bootstraps: 999
grid: [0, 1, 2, 3]
