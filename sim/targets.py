"""What a design tells a study about its estimands."""

from dataclasses import dataclass, field
from typing import Any

from estimators.common.types import Floats

#: The dimension of the estimands that a user's design names.
ESTIMAND = "estimand"

Labels = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Target:
    """One family of estimands, with its true values."""

    label: str
    truth: Floats
    #: Its dimensions, in order, with their coordinates.
    coords: dict[str, list[Any]] = field(default_factory=dict)
    #: The truth's own labels for its points, if it has any, by estimand. A single unnamed estimand has the key None.
    point_labels: dict[str | None, Labels] = field(default_factory=dict)
