# Skewed data with a known mean.
_target_: study.Skewed
mean: 0
skew: 0.5
