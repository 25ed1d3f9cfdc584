_target_: z.normal
truth: 0
