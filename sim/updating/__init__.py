"""All that changes a store: creating, extending, repairing and merging. That may need the code of the study."""
