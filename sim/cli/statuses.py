"""The command's exit statuses."""

DONE, MISMATCH, BAD_INPUT, STOPPED = 0, 1, 2, 3
#: Users' code raised an exception under `on_error=raise`. This is Python's own status for an uncaught exception.
RAISED = 1
