_target_: mine.resampled
