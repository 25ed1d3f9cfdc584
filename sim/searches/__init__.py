"""The statistics of searches: what the results so far say, and which replicates to compute next."""
