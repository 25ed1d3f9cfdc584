"""The shipped methods: thin adapters from a study's settings to `estimators`."""
