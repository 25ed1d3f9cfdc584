_target_: z.R::normals
_vectorised_: true
truth: 0
