_target_: mine.counted
