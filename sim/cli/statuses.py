"""The command's exit statuses."""

DONE, MISMATCH, BAD_INPUT, STOPPED = 0, 1, 2, 3
#: Users' code raised an exception under `on_error=raise`. Python itself would exit with this.
RAISED = 1
