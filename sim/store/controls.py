"""Controls: a few completed replicates with their values. Code that no longer gives those values has changed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from estimators.common.types import Floats
from sim.calls.outcomes import SCORE_FAILED
from sim.store.comparing import Computed
from sim.store.results import Results
from sim.studies.outputs import Outputs

#: A control has at most `_MOST` replicates. Beyond the first `_FEWEST`, they hold at most `_MOST_VALUES` numbers.
_MOST, _FEWEST, _MOST_VALUES = 8, 2, 1 << 13

CHANGED_OUTSIDE = "something outside the saved code has changed"


@dataclass(frozen=True, eq=False)
class Control:
    method: str
    #: The id of the scenario.
    scenario: int
    results: dict[int, Computed]
    #: Identifies the processor and the libraries that have computed the results. It is empty if they are not known.
    environment: str

    @classmethod
    def of(cls, method: str, scenario: int, results: Iterable[tuple[int, Computed]], environment: str) -> Self | None:
        """A control of the first few of these replicates. None if there are none."""
        control = cls(method, scenario, {}, environment)
        for replicate, computed in results:
            control.results[replicate] = computed
            if len(control.results) == _MOST or (len(control.results) >= _FEWEST and control.size > _MOST_VALUES):
                break
        return control if control.results else None

    @property
    def size(self) -> int:
        return sum(part.size for own in self.results.values() for part in (own.row, *own.outputs.values()))

    @property
    def peers(self) -> Floats:
        return np.array([own.row for own in self.results.values()])

    def to_json(self) -> dict[str, Any]:
        """The numbers are written as text, because JSON has neither NaN nor infinity."""
        results = []
        for replicate, own in self.results.items():
            outputs = {name: values.astype(str).tolist() for name, values in own.outputs.items()}
            results.append([replicate, own.row.astype(str).tolist(), outputs])
        return vars(self) | {"results": results}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        results = {}
        for replicate, row, outputs in stored["results"]:
            named: Outputs = {name: np.array(values, np.float64) for name, values in outputs.items()}
            results[replicate] = Computed(np.array(row, np.float64), named)
        return cls(stored["method"], stored["scenario"], results, stored["environment"])


def flawless(results: Results, method: int) -> Iterator[tuple[int, Computed]]:
    """The replicates in which this method and all scores have succeeded."""
    for index in np.flatnonzero(results.rows[:, results.methods.index(method), 0] == 0):
        call = results.start + int(index), method
        if not any(message.startswith(SCORE_FAILED) for message in results.warnings.get(call, ())):
            yield call[0], Computed.among(results, call)
