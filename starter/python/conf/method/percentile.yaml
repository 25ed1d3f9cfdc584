# The percentile bootstrap.
_target_: study.percentile
