"""The one definition of each performance measure. Both the summary of a store and the tables use it."""
