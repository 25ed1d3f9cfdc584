"""How a method says that it does not apply to a scenario."""

#: Such a call is recorded where a failure would be. Its reason starts with this text.
NOT_APPLICABLE = "not applicable"


class NotApplicable(Exception):
    """Raise this in a method that does not apply to a scenario. The call does not count as a failure.

    The method has no results for that scenario. In R, call `not_applicable("why")`.

    Parameters
    ----------
    reason : str
        Why it does not apply. Tables show this in a note.

    Examples
    --------
    >>> import sim
    >>> def large(x):
    ...     if len(x) < 30:
    ...         raise sim.NotApplicable("it needs 30 observations")
    ...     return {"estimate": x.mean()}
    >>> design = {"_target_": lambda n, rng: rng.normal(size=n), "truth": 0}
    >>> cube = sim.run(design=design, methods=[large], n=[10, 50], replicates=20, out="a.zarr", progress=False)
    >>> cube.completed.values.ravel().tolist(), int(cube.failed.sum())
    ([0, 20], 0)
    """

    def __init__(self, reason: str = "") -> None:
        super().__init__(reason)


def is_not_applicable(reason: str | None) -> bool:
    return (reason or "").startswith(NOT_APPLICABLE)
