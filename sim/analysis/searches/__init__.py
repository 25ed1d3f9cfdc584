"""The answer of a search, from its cube. The same code says which round the search needs next."""
