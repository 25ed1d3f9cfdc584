# Sen and Xu's multinomial interval around the MLE; no hazards.
_target_: sim.methods.competing_risks.sen_xu
