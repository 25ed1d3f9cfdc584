"""From Hydra configs and overrides to a validated plan."""
