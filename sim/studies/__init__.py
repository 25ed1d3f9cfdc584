"""What one replicate yields, and how replicates are summarised. Each kind of study has a module."""
