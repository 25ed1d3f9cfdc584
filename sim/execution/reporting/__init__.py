"""What users are told about a run: its progress, its status and its entry in the store's log."""
