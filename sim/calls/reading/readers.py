"""The reader of each kind of study: the one object through which a scenario reads what its methods return."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.common.types import Floats
from sim.calls.reading import packing, rows
from sim.calls.reading.name_review import review_names
from sim.calls.reading.returns import Returned
from sim.calls.reading.review import review
from sim.calls.reading.rows import Place
from sim.studies.coverage import CoverageStudy
from sim.studies.outputs import Outputs
from sim.studies.protocol import ContractError, Layout, Study


@dataclass
class Remarks:
    """What a user should know about how a method's results are read."""

    warnings: list[str] = field(default_factory=list)
    #: Whether the method returns its own limits without stating their confidence level.
    has_unstated_level: bool = False
    #: Whether it gives an estimate, an interval or a p-value, and not only outputs.
    has_parts: bool = False


class Reader:
    """For a study whose methods all return the same kind of object, which the study turns into a row itself."""

    def __init__(self, study: Study) -> None:
        self._study = study

    def take(self, result: Any, layout: Layout, is_shipped: bool = False) -> Any:
        """Extract what `pack` needs. The method may reuse its arrays afterwards, so they are copied."""
        return self._study.row_of(result, layout)

    def pack(self, taken: Sequence[Any], layout: Layout) -> tuple[Floats, dict[int, Exception]]:
        """The rows of many calls, and by index the errors of any calls whose values turn out to be invalid."""
        return np.array(taken).reshape(len(taken), layout.width), {}

    def outputs_of(self, taken: Any) -> Outputs:
        return {}

    def reading_of(self, taken: Any, layout: Layout) -> str | None:
        """How the result was read, as the store keeps it; see `sim.studies.readings`."""
        return None

    def read_outputs(self, named: Mapping[Any, Any], layout: Layout) -> Outputs:
        """The outputs in a score's result. It raises ContractError for a value that cannot be stored."""
        raise ContractError("scores apply to coverage studies only")

    def read(self, result: Any, layout: Layout) -> Any:
        """How a return value is understood, for `review`."""
        return None

    def review(self, readings: Sequence[Any], truths: Sequence[Mapping[str, Floats]], layout: Layout) -> Remarks:
        """Remarks on one method's trial replicates. It raises ContractError if they are probably misread."""
        return Remarks()


class CoverageReader(Reader):
    read = staticmethod(rows.read)
    take = staticmethod(rows.take)
    pack = staticmethod(packing.pack)
    reading_of = staticmethod(packing.reading_of)
    read_outputs = staticmethod(rows.read_outputs)

    def outputs_of(self, taken: rows.Taken) -> Outputs:
        return taken.outputs

    def review(
        self, readings: Sequence[dict[Place, Returned]], truths: Sequence[Mapping[str, Floats]], layout: Layout
    ) -> Remarks:
        remarks = Remarks()
        for place in dict.fromkeys(place for own in readings for place in own):
            name, row = f"{place[0]}truth", place[1]
            given = [(own[place], truth) for own, truth in zip(readings, truths, strict=True) if place in own]
            values = [truth.get(name, layout.constant(name))[... if row is None else row] for _, truth in given]
            returned = [one for one, _ in given]
            remarks.warnings += review_names(returned, layout) + review(returned, values)
            remarks.has_parts |= any(one.parts for one in returned)
            remarks.has_unstated_level |= any("lower" in one.parts and one.level is None for one in returned)
        return remarks


def reader_for(study: Study) -> Reader:
    return CoverageReader(study) if isinstance(study, CoverageStudy) else Reader(study)
