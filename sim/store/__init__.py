"""The zarr store: committed blocks, and the summary cube derived from them. No statistics here."""
