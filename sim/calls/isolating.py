"""Calling a function on a stack, and finding the replicates that make it fail."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from estimators.common.types import Ints
from sim.calls.blame import as_failure, failure_reason
from sim.calls.call_warnings import take_warnings
from sim.calls.samples import ON_A_STACK, ONLY_AS_A_STACK


class Piece(NamedTuple):
    """The outcome of one call on some rows of a stack. Only a single row can have an error."""

    rows: Ints
    value: Any = None
    error: BaseException | None = None
    warnings: tuple[str, ...] = ()


def attempted(call: Callable[[Ints], Any], rows: Ints, heard: list[str]) -> Piece:
    try:
        piece = Piece(rows, call(rows))
    except (Exception, SystemExit) as error:
        as_failure(error)  # it raises the machine's errors again
        piece = Piece(rows, error=error)
    return piece._replace(warnings=take_warnings(heard, ON_A_STACK if len(rows) > 1 else ""))


def isolated(
    call: Callable[[Ints], Any], rows: Ints, heard: list[str], was_random: Callable[[Ints], bool]
) -> list[Piece]:
    """Pieces that cover the rows. If a call fails, it is made again on each half, and so on.

    A call that has used random numbers is made again on each row instead. With halves, a failure by chance would get
    ten further chances, and would hardly ever be counted.
    """
    whole = attempted(call, rows, heard)
    if whole.error is None or len(rows) == 1:
        return [whole]
    parts = np.array_split(rows, len(rows) if was_random(rows) else 2)
    pieces = [piece for part in parts for piece in isolated(call, part, heard, was_random)]
    if all(piece.error is None for piece in pieces):
        said = (ONLY_AS_A_STACK + failure_reason(whole.error),)
        return [piece._replace(warnings=said) for piece in pieces]
    return pieces
