# A binomial count for each true proportion.
_target_: binomial.Binomial
proportions: [0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5]
