"""A scenario bound to code: it draws the sample of any replicate and applies the methods to it."""

import copy
import inspect
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from estimators import _checks
from estimators._types import Floats
from estimators.errors import InputError
from estimators.kernels import get_kernel
from sim.config.fingerprint import fingerprint
from sim.config.grids import make_grid
from sim.config.plan import Label, Plan
from sim.config.schema import Settings
from sim.config.targets import Targets
from sim.config.trees import Tree, stable_hash
from sim.designs.binding import bind_design, check_arguments, without_defaults
from sim.methods.declare import declaration_of, wanted
from sim.studies.protocol import Layout, Study, get_study
from sim.wording import scenario_name


@dataclass(frozen=True, eq=False)
class BoundMethod:
    function: Callable[..., Any]
    arguments: dict[str, Any]
    #: Names its random stream; None if it draws nothing.
    stream: int | None
    revision: int | str

    @property
    def is_shipped(self) -> bool:
        return isinstance(self.revision, int)


@dataclass(frozen=True, eq=False)
class Scenario:
    labels: dict[str, Label]
    settings: Settings
    study: Study
    design: Any
    design_revision: int | str
    grid: Floats
    layout: Layout
    methods: dict[str, BoundMethod]
    #: Depends on the design and n alone, so scenarios that differ in level or bandwidth share their samples.
    data_stream: int

    def sample(self, replicate: int) -> Any:
        return self.design.sample(self.settings.n, self._generator(replicate, 0))

    def apply(self, name: str, sample: Any, replicate: int) -> Mapping[str, Any]:
        """The arrays that a method yields for a replicate's sample."""
        method = self.methods[name]
        arguments = method.arguments
        if not method.is_shipped:  # it may change its arguments in place, and other methods share them
            sample = copy.deepcopy(sample)
            arguments = {key: value if key == "design" else copy.deepcopy(value) for key, value in arguments.items()}
        if method.stream is not None:
            arguments = {**arguments, "rng": self._generator(replicate, method.stream)}
        return self.study.arrays(method.function(sample, **arguments), self.layout)

    def identity(self) -> Tree:
        """Everything that decides the numbers, apart from the methods."""
        return {**asdict(self.settings), "method": None, "design revision": self.design_revision}

    def method_identity(self, name: str) -> Tree:
        return {**self.settings.method[name], "revision": self.methods[name].revision}

    def _generator(self, replicate: int, stream: int) -> np.random.Generator:
        seeds = np.random.SeedSequence(self.settings.seed, spawn_key=(self.data_stream, replicate, stream))
        return np.random.Generator(np.random.PCG64(seeds))


def bind_scenarios(plan: Plan) -> list[Scenario]:
    """Every scenario of a plan, checked as far as is possible without computing."""
    targets, scenarios = Targets(plan.config_folders), plan.scenarios()
    bound = []
    for labels, settings in scenarios:
        try:
            bound.append(bind_scenario(labels, settings, targets))
        except InputError as error:
            if len(scenarios) == 1:
                raise
            raise InputError(f"{error} (in the scenario {scenario_name(labels)})") from None
    return bound


def bind_scenario(labels: dict[str, Label], settings: Settings, targets: Targets) -> Scenario:
    study = get_study(settings.study)
    design, design_revision = bind_design(settings.design, targets)
    grid = _grid(settings.grid, design)
    _checks.bootstraps(settings.bootstraps, grid.size)
    offered = {
        "grid": grid,
        "design": design,
        "support": getattr(design, "support", None),
        **{key: getattr(settings, key) for key in ("n", "level", "bootstraps", "kernel", "bandwidth")},
    }
    methods = {
        name: _bind_method(name, definition, offered, settings.study, targets)
        for name, definition in settings.method.items()
    }
    _check_unused(settings, grid)
    layout = study.layout(design, settings, grid)
    data_stream = stable_hash([settings.design, settings.n])
    return Scenario(labels, settings, study, design, design_revision, grid, layout, methods, data_stream)


def _grid(config: Any, design: Any) -> Floats:
    support = getattr(design, "support", None)
    span = getattr(design, "span", support)
    if config is None:
        config = getattr(design, "default_grid", [0.0] if span is None else {})
    grid = make_grid(config, "grid", span)
    if support is not None and (grid[0] < support[0] or grid[-1] > support[1]):
        raise InputError(
            f"the grid, {grid[0]:g} to {grid[-1]:g}, leaves the design's support [{support[0]:g}, {support[1]:g}]"
        )
    return grid


def _check_unused(settings: Settings, grid: Floats) -> None:
    """A nonsensical kernel or bandwidth is refused even if none of the chosen methods smooths."""
    if settings.kernel is not None:
        get_kernel(settings.kernel)
    if _checks.is_number(settings.bandwidth) or isinstance(settings.bandwidth, list):
        _checks.bandwidths(settings.bandwidth, grid.size)


def _bind_method(name: str, definition: Tree, offered: Tree, study: str, targets: Targets) -> BoundMethod:
    own = dict(definition)
    function = targets.find(own.pop("_target_", None), f"method {name}")
    stream = stable_hash(own.pop("stream", None) or name)
    for key in own.keys() & {"grid", "level", "n", "design", "rng"}:
        raise InputError(f"method.{name}.{key}: {key} belongs to the study, which judges every method by it")
    if not inspect.signature(function).parameters:
        raise InputError(f"method {name} must take the sample as its first argument")
    sample_name = next(iter(inspect.signature(function).parameters))
    available = {key: value for key, value in {**offered, "rng": True}.items() if key != sample_name}
    arguments = wanted(function, available) | without_defaults(function, own)
    check_arguments(function, {sample_name: None, **arguments}, f"method.{name}", offered=[*offered, "rng"])
    draws = arguments.pop("rng", None) is not None
    declaration = declaration_of(function)
    if declaration is not None:
        model = getattr(offered["design"], "model", declaration.model)
        if model != declaration.model:
            raise InputError(f"method {name} is for {declaration.model} data, but the design draws {model} data")
        if study != declaration.study:
            raise InputError(f"method {name} is for a {declaration.study} study, but this is a {study} study")
        if arguments.get("support", ()) is None:
            raise InputError(f"method {name} needs a design with a support attribute, (a, b)")
        try:
            _checks.bootstraps(arguments.get("bootstraps", 1), offered["grid"].size)
            if declaration.check is not None:
                declaration.check(**wanted(declaration.check, arguments))
        except InputError as error:
            raise InputError(f"method {name}: {error}") from None
    revision = fingerprint(function) if declaration is None else declaration.revision
    return BoundMethod(function, arguments, stream if draws else None, revision)
