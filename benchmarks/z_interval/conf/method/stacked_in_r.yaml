_target_: z.R::z_intervals
_vectorised_: true
