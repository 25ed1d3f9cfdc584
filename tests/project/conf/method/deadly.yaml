_target_: mine.deadly
