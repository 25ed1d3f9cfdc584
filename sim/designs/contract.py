"""The members that a design may have. The rest of the framework uses only the `Design` that is made here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from estimators.common import checks
from estimators.common.types import Floats, Support
from estimators.errors import InputError
from sim.config.grids import written_grid
from sim.designs import stacks
from sim.designs.labels import order_of, split_labels
from sim.designs.truth_call import TruthCall
from sim.targets import ESTIMAND, Labels, Target
from sim.usercode.imports import activate
from sim.usercode.project import Project
from sim.wording import some_numbers

#: The default label of an estimand.
UNNAMED = "estimand"


@dataclass(frozen=True, eq=False)
class Design:
    """A design on a grid. It is made from any object with these members, of which only the first is required:

    sample(n, rng)  draws a sample, which can be any object. If it is vectorised, it also takes `size`.
    truth(grid)     the true value: a number, one per grid point, or a dict or series by estimand. It may name
                    `n`, or be a plain attribute. Each replicate has its own truth if this is written as
                    `truth(grid, sample)`, or if `sample` changes it. If only scores use it, it can be any object.
    estimand        a label for figures.
    default_grid    the grid if the config has none: a list, or {start, stop, step or points}.
    support         (a, b). The grid must lie in it, and smoothers reflect at its ends.
    span            the range of a default grid, if that is not the whole support.
    model           the kind of data it draws, which shipped methods check.
    density_slope   a function of the grid: the true f′, for the shipped bias correction.
    fits            a function that gives the point estimates that figures draw; see the shipped designs.
    targets(grid)   in place of `truth`: a `Target` per prefix of the cube's variables.
    """

    #: The object itself, which a method that takes `design` receives.
    given: Any
    #: The user's files that its sample and its truth may import from.
    project: Project | None
    truth_project: Project | None
    #: A number for a shipped design, else a digest of its source.
    revision: int | str
    model: str | None
    support: Support | None
    label: str
    #: `grid` is ascending and has no repeats. `written_grid` is in the order that the user wrote.
    grid: Floats
    written_grid: Floats
    density_slope: Callable[[Floats], Floats] | None
    fits: Callable[..., dict[str, Any]] | None
    has_targets: bool
    #: Whether the config or the design gives a grid. Otherwise the study has the single point 0.
    has_grid: bool
    #: Whether no sample can change its truth: it is a shipped design, or its config gives a number.
    has_fixed_truth: bool
    has_truth: bool = True
    #: Whether drawing a sample may change its truth through state that Python cannot see, as in R.
    has_hidden_state: bool = False
    #: How `given.truth` is called, and how the function that the user wrote is called in the end.
    truth_call: TruthCall = field(default_factory=TruthCall)
    users_truth_call: TruthCall | None = None
    #: Where the truth comes from, in words.
    truth_source: str = "the design"
    #: Whether it is a plain function, which cannot see the key `truth`.
    is_function: bool = False
    #: Whether it draws stacks; see `marking_of`. A truth that depends on the sample then has a row per replicate too.
    vectorised: bool | int = False
    description: str = ""

    @classmethod
    def of(cls, given: Any, revision: int | str, grid_config: Any, project: Project | None = None) -> Self:
        if not callable(getattr(given, "sample", None)):
            raise InputError("a design needs sample(n, rng) as a method, or must itself be a function of n and rng")
        has_truth = any(hasattr(given, name) for name in ("truth", "targets"))
        support = getattr(given, "support", None)
        span = getattr(given, "span", support)
        for name, ends in {"support": support, "span": span}.items():
            if ends is not None and (np.shape(ends) != (2,) or not all(map(checks.is_number, ends))):
                raise InputError(f"the design's {name} must be two numbers, (a, b), not {ends!r}")
        has_grid = grid_config is not None or span is not None or hasattr(given, "default_grid")
        if grid_config is None:
            grid_config = getattr(given, "default_grid", [0.0] if span is None else {})
        written = written_grid(grid_config, "grid", span)
        grid = np.unique(written)
        if support is not None and (grid[0] < support[0] or grid[-1] > support[1]):
            raise InputError(
                f"the grid runs from {grid[0]:g} to {grid[-1]:g}, but it must lie within the design's support "
                f"[{support[0]:g}, {support[1]:g}]"
            )
        return cls(
            given=given,
            project=project,
            truth_project=project,
            revision=revision,
            model=getattr(given, "model", None),
            support=support,
            label=str(getattr(given, "estimand", UNNAMED)),
            grid=grid,
            written_grid=written,
            density_slope=getattr(given, "density_slope", None),
            fits=getattr(given, "fits", None),
            has_targets=callable(getattr(given, "targets", None)),
            has_grid=has_grid,
            has_fixed_truth=isinstance(revision, int) or not has_truth,
            has_truth=has_truth,
        )

    @property
    def is_shipped(self) -> bool:
        return isinstance(self.revision, int)

    @property
    def takes_sample(self) -> bool:
        return self.truth_call.sample_name is not None

    @cached_property
    def is_reordered(self) -> bool:
        return not np.array_equal(self.grid, self.written_grid)

    def sample(self, n: int, rng: np.random.Generator) -> Any:
        activate(self.project)
        return self.given.sample(n, rng)

    def stack(self, n: int, rng: np.random.Generator, size: int) -> Any:
        activate(self.project)
        return stacks.checked(self.given.sample(n, rng, size=size), size, "the design's stack of samples")

    def trial_sample(self, n: int, seed: int = 0) -> Any:
        """A sample, or a stack of `trial_size`, that belongs to no replicate."""
        rng = np.random.default_rng(seed)
        return self.stack(n, rng, self.trial_size(n)) if self.vectorised else self.sample(n, rng)

    def trial_size(self, n: int) -> int:
        """A small size that cannot be mistaken for the length of another axis."""
        return next(size for size in (3, 5, 7) if size not in (n, self.grid.size))

    def truth(self, sample: Any = None) -> Any:
        """Ask the design for its truth.

        If the truth depends on the sample, call this right after drawing the sample.
        """
        activate(self.truth_project)
        if self.has_targets:
            return dict(self.given.targets(self.grid.copy()))
        as_written = self._truth_at(self.written_grid, sample) if self.is_reordered else None
        return self._truth_at(self.grid, sample), as_written

    def targets(self, truth: Any) -> dict[str, Target]:
        """Convert a result of `self.truth` into a `Target` for each prefix of the cube's variables."""
        if self.has_targets:
            return dict(truth)
        truth, as_written = map(self._by_estimand, truth)
        found = {name: self._on_grid(value, as_written.get(name)) for name, value in truth.items()}
        labels = {name: own for name, (_, own) in found.items() if own is not None}
        rows, points = np.array([row for row, _ in found.values()]), {"t": self.grid.tolist()}
        if None in found:
            return {"": Target(self.label, rows[0], points, labels)}
        return {"": Target(self.label, rows, {ESTIMAND: list(found), **points}, labels)}

    def without_targets(self) -> dict[str, Target]:
        """A placeholder target of NaNs, for a design that has no truth to compare estimates with."""
        return {"": Target(self.label, np.full(self.grid.shape, np.nan), {"t": self.grid.tolist()})}

    def as_given(self, truth: Any) -> Any:
        """Convert a result of `self.truth` into the value that a score receives."""
        value = truth[""].truth if self.has_targets else truth[0]
        return np.array(value) if isinstance(value, list) and all(map(np.isscalar, value)) else value

    def refuse_reordering(self, who: str) -> None:
        """Raise if covsim had to reorder the grid.

        Unlabelled values could then belong to either order of the points.
        """
        if self.is_reordered:
            raise InputError(
                f"the grid is written as {some_numbers(self.written_grid)}, but covsim sorts it, and {who}. "
                "Write the grid in ascending order, without repeats, and give all values in that order"
            )

    def _by_estimand(self, truth: Any) -> dict[str | None, Any]:
        """The truth by estimand, or under None if it names no estimands.

        The keys of a dict are the names of estimands. So are the labels of a series, unless it has one value for each
        grid point.
        """
        _, axes = split_labels(truth)
        names = axes[0] if len(axes) == 1 else None
        if isinstance(truth, Mapping) or (names and len(names) not in (self.grid.size, self.written_grid.size)):
            if not (names and all(isinstance(name, str) for name in names) and len(set(names)) == len(names)):
                raise InputError("a truth that is a dict must map the names of estimands to their values")
            return dict(zip(names, truth.values() if isinstance(truth, Mapping) else np.asarray(truth), strict=True))
        return {None: truth}

    def _truth_at(self, grid: Floats, sample: Any) -> Any:
        truth = self.given.truth
        return self.truth_call(truth, grid.copy(), sample) if callable(truth) else truth

    def _on_grid(self, value: Any, as_written: Any) -> tuple[Floats, Labels | None]:
        """The values in the order of the grid, with their labels unless those are the grid points themselves."""
        values, axes = split_labels(value)
        truth, labels = np.asarray(values, dtype=np.float64), axes[0] if len(axes) == 1 else None
        order = labels and order_of(labels, self.grid.tolist())
        if order:
            truth, labels = truth[order], None
        # If the truth is the same list for both orders of the grid, its values are in the order that the user wrote.
        elif truth.shape == self.written_grid.shape and np.array_equal(truth, split_labels(as_written)[0]):
            first = np.unique(self.written_grid, return_index=True)[1]
            truth, labels = truth[first], labels and tuple(labels[k] for k in first)
        if truth.shape not in ((), self.grid.shape):
            raise InputError(
                f"the design's truth must be one finite number, or one per grid point ({self.grid.size}); "
                f"it has shape {truth.shape}"
            )
        if not np.isfinite(truth).all():
            raise InputError(f"the design's truth must be one finite number, or one per grid point; it is {value!r}")
        return np.broadcast_to(truth, self.grid.shape).copy(), labels
