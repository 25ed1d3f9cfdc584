"""The bootstrap for any statistic. `estimators.bootstrap` and `sim.bootstrap` are its public forms."""
