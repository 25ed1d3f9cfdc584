_target_: z.normals
_vectorised_: true
truth: 0
