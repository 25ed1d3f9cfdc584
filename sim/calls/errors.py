"""The error of a call that is to end the run. The command line imports this, so it imports nothing slow."""


class CallError(Exception):
    """Carries an exception of users' code past the driver's own handlers, under `on_error=raise`."""

    def __init__(self, error: BaseException) -> None:
        super().__init__(f"{type(error).__name__} was raised, under on_error=raise")
        self.error = error
