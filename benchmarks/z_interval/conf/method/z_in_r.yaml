_target_: z.R::z_interval
