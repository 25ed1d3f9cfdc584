# Both bootstrap MSE curves, for a bandwidth study.
_target_: sim.methods.cox.two_step
