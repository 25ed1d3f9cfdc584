_target_: mine.exposed
