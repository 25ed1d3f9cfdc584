"""The protocol between a kind of study and the framework.

A study declares the arrays that one replicate yields and how they are summarised. Only `layout` sees the
design's estimands, so a store can be summarised without the code that filled it.
"""

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.measures.average import Average, Dims, Variable

if TYPE_CHECKING:
    from sim.config.schema import Settings
    from sim.targets import Target


#: The constants that the keys `null_value` and `alpha` give. A swept key is a dimension, so they need other names.
NULL_VALUE, ALPHA = "tested_value", "nominal_size"
#: The variable that is 1 if a test without a p-value rejects, and 0 if it does not.
DECISION = "test_decision"


class ContractError(InputError):
    """A method returned something the study cannot read."""


class LabelError(ContractError):
    """The labels of a result are not those of the truth."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The arrays of one replicate of one method, and the constants needed to judge them.

    A truth can be both a variable and a constant. A row holds the variable only if its replicate has its own truth, and
    all other rows use the constant. The constant is NaN if every replicate has its own truth. If the design has no
    truth, the constant is NaN and the variable does not exist.
    """

    coords: dict[str, list[Any]]
    variables: dict[str, Dims]
    constants: dict[str, Variable] = field(default_factory=dict)
    #: The label of each estimand, by the prefix of its variables.
    estimands: dict[str, str] = field(default_factory=dict)
    #: The truth's own labels for its points, if it has any, by (prefix, estimand). They are not stored.
    point_labels: dict[tuple[str, str | None], tuple[Any, ...]] = field(default_factory=dict)
    #: Whether to ignore the labels of a result. See `Scenario.read_by_position`.
    ignores_labels: bool = False
    #: Whether some score takes the result, which may then be anything.
    is_scored: bool = False
    #: If the result to read is that of a stack, the number of its replicates.
    stack_size: int | None = None

    def shape(self, dims: Dims) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in dims)

    def constant(self, name: str) -> Floats:
        return np.asarray(self.constants[name][1], dtype=np.float64)

    @property
    def truths(self) -> list[str]:
        """The names of the truths that can differ between replicates."""
        return [name for name in self.constants if name in self.variables]

    @cached_property
    def has_truth(self) -> bool:
        return "truth" in self.variables or not np.isnan(self.constant("truth")).all()

    @property
    def has_null_value(self) -> bool:
        return NULL_VALUE in self.constants

    @property
    def alpha(self) -> float:
        """The significance level of the tests."""
        return float(self.constant(ALPHA if ALPHA in self.constants else "nominal"))

    @property
    def output_dims(self) -> tuple[str | None, str | None]:
        """The dimensions that the last two axes of an output lie along."""
        group, point = (None, None, *self.constants["truth"][0])[-2:]
        return group, point

    @property
    def has_only_own_truths(self) -> bool:
        return any(np.isnan(self.constant(name)).all() for name in self.truths)

    def with_own_truths(self, always: bool) -> Self:
        truths = {name: dims for name, (dims, _) in self.constants.items() if name.endswith("truth")}
        unknown = {name: (dims, np.full(self.shape(dims), np.nan)) for name, dims in truths.items() if always}
        return replace(self, variables=self.variables | truths, constants=self.constants | unknown)

    def holds_own_truth(self, rows: Floats) -> Any:
        """For each packed row, whether it holds its own truth."""
        return ~np.isnan(rows[..., [self.columns[name].start for name in self.truths]]).all(axis=-1)

    def holds_values(self, row: Floats) -> bool:
        """Whether a packed row has a value in any variable that has dimensions, apart from the truths."""
        names = (name for name, dims in self.variables.items() if dims and name not in self.truths)
        return not all(np.isnan(row[self.columns[name]]).all() for name in names)

    def rearranged(self, rows: Floats, theirs: Self) -> Floats:
        """Rows of another layout of the same scenario, with the columns of this one."""
        ours = np.full((*rows.shape[:-1], self.width), np.nan)
        ours[..., 0] = rows[..., 0]
        for name, columns in theirs.columns.items():
            ours[..., self.columns[name]] = rows[..., columns]
        return ours

    def extending(self, stored: Self) -> Self:
        """This layout with the stored variables first. New columns go at the end, so stored rows stay readable."""
        return replace(self, variables=stored.variables | self.variables)

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each variable lies in a packed row. Column 0 is the outcome: 0, or the number of a failure reason."""
        columns, start = {}, 1
        for name, dims in self.variables.items():
            columns[name] = slice(start, start + math.prod(self.shape(dims)))
            start = columns[name].stop
        return columns

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: self.shape(dims) for name, dims in self.variables.items()}

    @cached_property
    def width(self) -> int:
        return max(column.stop for column in self.columns.values())

    def pack(self, arrays: Mapping[str, Any]) -> Floats:
        """The row of a replicate that completed. Variables that are left out are NaN."""
        row = np.full(self.width, np.nan)
        row[0] = 0
        for name, values in arrays.items():
            row[self.columns[name]] = values.ravel() if isinstance(values, np.ndarray) else values
        return row

    def unpack(self, rows: Floats) -> dict[str, Floats]:
        """The variables of packed rows, keeping the leading axes."""
        leading = rows.shape[:-1]
        found = {name: rows[..., self.columns[name]].reshape(leading + shape) for name, shape in self.shapes.items()}
        for name in self.truths:
            is_completed = (rows[..., 0] == 0).reshape(leading + (1,) * len(self.shapes[name]))
            found[name] = np.where(np.isnan(found[name]) & is_completed, self.constant(name), found[name])
        return found

    def to_json(self) -> dict[str, Any]:
        return {
            "coords": self.coords,
            "variables": {name: list(dims) for name, dims in self.variables.items()},
            "constants": {k: [list(dims), np.asarray(v).tolist()] for k, (dims, v) in self.constants.items()},
            "estimands": self.estimands,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(
            stored["coords"],
            {name: tuple(dims) for name, dims in stored["variables"].items()},
            {name: (tuple(dims), values) for name, (dims, values) in stored["constants"].items()},
            stored["estimands"],
        )


class Study(ABC):
    """A kind of study. The module `sim.studies.<name>` holds one as `STUDY`."""

    #: Whether it can judge each replicate by a truth of its own.
    takes_varying_truth: ClassVar[bool] = False
    #: The measures that `target_mcse` accepts, in addition to outputs.
    targets: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def layout(self, targets: Mapping[str, "Target"], settings: "Settings", grid: Floats) -> Layout:
        """Declare the arrays of a replicate."""

    def row_of(self, result: Any, layout: Layout) -> Floats:
        """The packed row of a method's result. Results of a coverage study are read by `sim.calls.reading` instead."""
        raise NotImplementedError

    @abstractmethod
    def measure(self, values: Mapping[str, Floats], layout: Layout) -> dict[str, Floats]:
        """The quantities to average, from arrays whose first axis is the replicate. NaN means undefined."""

    @abstractmethod
    def spreads(self, layout: Layout) -> list[str]:
        """The quantities whose standard deviation `reduce` reports."""

    @abstractmethod
    def reduce(self, averages: Mapping[str, Average], layout: Layout) -> dict[str, Variable]:
        """The cube's variables for one scenario and method."""

    def constants(self, averages: Sequence[Mapping[str, Average]], layout: Layout) -> dict[str, Variable]:
        """The cube's variables for one scenario, given the sums of all its methods."""
        return layout.constants

    def with_tests(self, layout: Layout) -> Layout:
        """The layout, extended with the variables of standard errors and tests."""
        return layout

    def running(self, averages: Mapping[str, Average]) -> dict[str, float]:
        """Figures for the progress line."""
        return {}

    def least_mcse(self, averages: Mapping[str, Average], further: int, measure: str | None = None) -> float | None:
        """A lower bound on the largest standard error after `further` more replicates. It is exact if `further` is 0.

        Without `measure`, it covers the study's main measures. It is None if no replicate has the measure.
        """
        return None


def refuse_unlike_dimensions(layouts: Mapping[str, Layout]) -> None:
    """The scenarios, given by name, share one cube. So a variable needs the same dimensions in all of them."""
    first: dict[str, tuple[str, Dims]] = {}
    for scenario, layout in layouts.items():
        for name, dims in layout.variables.items():
            other, theirs = first.setdefault(name, (scenario, dims))
            if dims != theirs:
                raise InputError(
                    f"the results have the dimensions ({', '.join(theirs)}) in the scenario {other}, but "
                    f"({', '.join(dims)}) in {scenario}. Let every design name its estimands, or run two studies"
                )


def get_study(name: str) -> Study:
    try:
        study: Study = importlib.import_module(f"sim.studies.{name}").STUDY
    except (ImportError, AttributeError):
        raise InputError(f"unknown study {name!r}") from None
    return study
