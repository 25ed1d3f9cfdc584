"""What covsim raises and warns with."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause."""


class EstimationError(RuntimeError):
    """Valid data for which the estimate does not exist or was not found."""


class DataWarning(UserWarning):
    """The result is defined, but the data contradict an assumption behind it."""
