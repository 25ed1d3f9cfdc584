"""Designs, methods and scores written in R. Nothing here needs R until one is used."""
