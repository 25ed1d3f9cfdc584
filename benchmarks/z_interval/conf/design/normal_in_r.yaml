_target_: z.R::normal
truth: 0
