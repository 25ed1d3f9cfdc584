# Two normal means.
_target_: mine.normal
mean: 0
truth: ${.mean}
