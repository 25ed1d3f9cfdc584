"""The command's exit statuses."""

DONE, MISMATCH, BAD_INPUT, STOPPED = 0, 1, 2, 3
