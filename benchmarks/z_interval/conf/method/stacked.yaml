_target_: z.z_intervals
_vectorised_: true
