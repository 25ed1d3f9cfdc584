"""The only code that calls designs, truths, methods and scores during a study, and that reads what they return."""
