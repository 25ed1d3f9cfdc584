"""Users' own code: finding it, passing it its arguments, fingerprinting it and seeding it."""
