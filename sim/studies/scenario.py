"""A scenario bound to code: it draws the sample of any replicate and applies the methods to it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from estimators.common import checks
from estimators.common.types import Floats
from estimators.errors import InputError
from sim.config.plan import Label, Plan
from sim.config.schema import Settings
from sim.config.trees import Tree, stable_hash
from sim.designs.binding import bind_design
from sim.designs.contract import ESTIMAND, Design, Target
from sim.methods.contract import Method, bind_method
from sim.methods.shared import SharedWork
from sim.studies.protocol import ContractError, Layout, Study, get_study
from sim.usercode import global_generators
from sim.usercode.finder import Finder
from sim.wording import describe_error, scenario_name

_SAMPLE_STREAM = 0


@dataclass(eq=False, slots=True)
class Drawn:
    """A replicate, as its methods see it."""

    replicate: int
    sample: Any
    #: Its own, by variable; empty if all replicates share the layout's.
    truth: dict[str, Floats]
    shared: SharedWork


@dataclass(frozen=True, eq=False)
class Scenario:
    labels: dict[str, Label]
    settings: Settings
    study: Study
    design: Design
    layout: Layout
    methods: dict[str, Method]
    #: Depends on the design and n alone, so scenarios that differ in level or bandwidth share their samples.
    data_stream: int
    #: Off only to learn whether a result of store format 1 came from a generator that was not seeded.
    seeds_globals: bool = True

    @property
    def grid(self) -> Floats:
        return self.design.grid

    @property
    def has_users_code(self) -> bool:
        return not (self.design.is_shipped and all(method.is_shipped for method in self.methods.values()))

    def sample(self, replicate: int) -> Any:
        if self.seeds_globals:
            self.seed_globals(replicate)
        return self.design.sample(self.settings.n, self.generator(replicate))

    def draw(self, replicate: int) -> Drawn:
        sample = self.sample(replicate)
        return Drawn(replicate, sample, self._own_truth(sample) if self.design.truth_varies else {}, SharedWork())

    def _own_truth(self, sample: Any) -> dict[str, Floats]:
        truths = {}
        for prefix, target in self.design.targets(sample).items():
            names, given = self.layout.coords.get(ESTIMAND), target.coords.get(ESTIMAND)
            if names != given and set(names or ()) != set(given or ()):
                raise ContractError(f"the design's estimands are {given} here, but {names} in other replicates")
            order = [given.index(name) for name in names] if names and given else slice(None)
            truths[f"{prefix}truth"] = target.truth[order].copy()
        return truths

    def result(self, name: str, drawn: Drawn) -> Any:
        """What a method returns."""
        method = self.methods[name]
        if self.seeds_globals:
            self.seed_globals(drawn.replicate, name)
        rng = self.generator(drawn.replicate, method.stream) if method.takes_rng else None
        return method(drawn.sample, rng, drawn.shared)

    def rows(self, taken: Sequence[Any], truths: Sequence[dict[str, Floats]]) -> tuple[Floats, dict[int, Exception]]:
        """`Study.pack`, with each call's own truth."""
        rows, errors = self.study.pack(taken, self.layout)
        for name in truths[0] if truths else ():
            rows[:, self.layout.columns[name]] = np.reshape([truth[name] for truth in truths], (len(rows), -1))
        return rows, errors

    def row(self, name: str, drawn: Drawn) -> Floats:
        """Of a single call, whose failure is raised."""
        rows, errors = self.rows([self.study.take(self.result(name, drawn), self.layout)], [drawn.truth])
        for error in errors.values():
            raise error
        return rows[0]  # type: ignore[no-any-return]

    def generator(self, replicate: int, stream: int = _SAMPLE_STREAM) -> np.random.Generator:
        key = (self.data_stream, replicate, stream)
        return np.random.default_rng(np.random.SeedSequence(self.settings.seed, spawn_key=key))

    def seed_globals(self, replicate: int, method: str | None = None) -> None:
        """Before a user's method, or else a user's design."""
        if not (self.design if method is None else self.methods[method]).is_shipped:
            stream = _SAMPLE_STREAM if method is None else self.methods[method].stream
            global_generators.seed(self.settings.seed, self.data_stream, replicate, stream)

    def with_varying_truth(self) -> Self:
        if not self.study.takes_varying_truth:
            raise InputError(f"a {self.settings.study} study needs one truth for all replicates")
        return replace(self, design=self.design.with_varying_truth(), layout=self.layout.with_varying_truth())

    def identity(self) -> Tree:
        """Everything that decides the numbers, apart from the methods."""
        return {**asdict(replace(self.settings, method=None)), "design revision": self.design.revision}

    def method_identity(self, name: str) -> Tree:
        return {**self.settings.method[name], "revision": self.methods[name].revision}


def bind_scenarios(plan: Plan) -> list[Scenario]:
    """Every scenario of a plan, checked as far as is possible without computing."""
    finder, scenarios = Finder(plan.config_folders), plan.scenarios()
    bound = []
    for labels, settings in scenarios:
        try:
            bound.append(bind_scenario(labels, settings, finder))
        except InputError as error:
            if len(scenarios) == 1:
                raise
            raise InputError(f"{error} (in the scenario {scenario_name(labels)})") from None
    return bound


def bind_scenario(labels: dict[str, Label], settings: Settings, finder: Finder) -> Scenario:
    study = get_study(settings.study)
    design, truths, varies = _bound_design(settings, finder)
    checks.bootstraps(settings.bootstraps, design.grid.size)
    methods = {name: bind_method(name, settings, design, finder) for name in settings.method}
    _check_unused(settings, design.grid)
    layout = study.layout(truths, settings, design.grid)
    layout = layout if all(method.is_shipped for method in methods.values()) else study.for_users_methods(layout)
    scenario = Scenario(labels, settings, study, design, layout, methods, stable_hash([settings.design, settings.n]))
    return scenario.with_varying_truth() if varies else scenario


def _bound_design(settings: Settings, finder: Finder) -> tuple[Design, dict[str, Target], bool]:
    """With its estimands. What it draws from the global generators here, as for a truth, is the same in every run."""
    target = settings.design.get("_target_")
    finder.find(target, "design")
    with global_generators.borrowed():
        is_from_file = finder.rewind_generators(target)
        design = bind_design(settings.design, settings.grid, finder)
        if not is_from_file:
            global_generators.seed(0)
        return design, *_first_targets(design, settings.n)


def _first_targets(design: Design, n: int) -> tuple[dict[str, Target], bool]:
    """The estimands, and whether their truth exists only once there is a sample."""
    if design.is_shipped:
        return design.targets(), False
    failure = None
    if not design.takes_sample:
        try:
            return design.targets(), False
        except Exception as error:
            failure = error
    try:
        return design.targets(design.sample(n, np.random.default_rng(0))), True
    except Exception as error:
        cause = failure or error
    if isinstance(cause, InputError):
        raise cause
    raise InputError(f"the design's truth could not be computed: {describe_error(cause)}")


def _check_unused(settings: Settings, grid: Floats) -> None:
    """A nonsensical kernel or bandwidth is refused even if none of the chosen methods smooths."""
    if settings.kernel is not None:
        from estimators.kernels import get_kernel  # it loads numba, which a user's study may not need

        get_kernel(settings.kernel)
    if checks.is_number(settings.bandwidth) or isinstance(settings.bandwidth, list):
        checks.bandwidths(settings.bandwidth, grid.size)
