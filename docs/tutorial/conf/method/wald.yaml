# The textbook interval.
_target_: binomial.wald
