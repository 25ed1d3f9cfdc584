# The score interval.
_target_: binomial.wilson
