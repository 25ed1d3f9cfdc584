_target_: z.z_interval
