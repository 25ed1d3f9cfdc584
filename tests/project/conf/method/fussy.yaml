_target_: mine.fussy
limit: 1
