"""The exceptions and warnings of covsim."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause.

    Examples
    --------
    >>> from estimators import InputError, current_status
    >>> try:
    ...     current_status.CurrentStatusData([1, 2], [0, 2])
    ... except InputError as error:
    ...     print(error)
    status must be 0 or 1, but status[1] is 2
    """


class EstimationError(RuntimeError):
    """Valid data for which the estimate does not exist or was not found.

    Examples
    --------
    >>> from estimators import EstimationError, cox
    >>> try:
    ...     cox.fit(cox.IntervalData([0, 0], [1, 2], covariates=[0, 1]))
    ... except EstimationError as error:
    ...     print(error)
    all subjects are left-censored, so the coefficients cannot be estimated
    """


class DataWarning(UserWarning):
    """The result is defined, but the data contradict an assumption behind it.

    Examples
    --------
    >>> import warnings
    >>> from estimators import DataWarning, current_status
    >>> tied = current_status.CurrentStatusData([1, 1, 2, 2], [0, 1, 1, 1])
    >>> with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
    ...     found = current_status.likelihood_ratio(tied, [1])
    >>> str(caught[0].message)[:37]
    'the inspection times are heavily tied'
    """
