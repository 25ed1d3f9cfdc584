"""What one replicate yields and how replicates reduce; one module per kind of study."""
