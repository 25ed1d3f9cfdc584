_target_: mine.usual
