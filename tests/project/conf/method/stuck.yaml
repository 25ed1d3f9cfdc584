_target_: mine.stuck
