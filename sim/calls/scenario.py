"""A scenario bound to code: it draws the sample of any replicate and applies the methods to it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from estimators.common import checks
from estimators.common.types import Floats
from estimators.errors import InputError
from sim.calls import streams
from sim.calls.reading.readers import Reader, reader_for
from sim.calls.reading.returns import by_own_names
from sim.calls.reading.stack_results import as_arrays
from sim.calls.stack_sizes import stack_sizes
from sim.config.plan import DESIGN, Label, Plan
from sim.config.schema import Settings
from sim.config.trees import Tree, as_json
from sim.config.variants import BOOTSTRAP, RETURNS
from sim.designs.binding import bind_design
from sim.designs.contract import Design
from sim.designs.own_truth import TruthTracker
from sim.methods.contract import Method, bind_method
from sim.methods.scores import Score, bind_score
from sim.methods.shared import SharedWork
from sim.r.function import RFunction
from sim.r.values import RValue
from sim.studies.outputs import Outputs, is_usable
from sim.studies.protocol import ContractError, LabelError, Layout, Study, get_study, refuse_unlike_dimensions
from sim.studies.variables import is_taken
from sim.usercode import global_generators
from sim.usercode.finder import Finder, shipped_design
from sim.wording import scenario_name, some_names

SCORES_REVISION = "scores revision"


@dataclass(eq=False, slots=True)
class Drawn:
    """The sample of a replicate, with what its methods and scores need besides."""

    replicate: int
    sample: Any
    #: The replicate's own truth, by variable. It is empty if all replicates have the same truth.
    truth: dict[str, Floats]
    shared: SharedWork
    #: Its truth as the design gives it, for the scores.
    given_truth: Any = None
    #: If this is a stack, the number of its replicates. `replicate` is then the first of them.
    size: int | None = None


@dataclass(frozen=True, eq=False)
class Scenario:
    labels: dict[str, Label]
    settings: Settings
    study: Study
    design: Design
    truth: TruthTracker
    layout: Layout
    methods: dict[str, Method]
    #: Depends on the design and n alone, so scenarios that differ in level or bandwidth share their samples.
    data_stream: int
    #: It is false only to test whether a result in a store of format 1 came from a generator that was not seeded.
    seeds_globals: bool = True
    #: Methods whose stored results an earlier release read by position although their labels are not the truth's.
    read_by_position: frozenset[str] = frozenset()
    scores: dict[str, Score] = field(default_factory=dict)
    #: The number of replicates in a stack, for each vectorised method, and under DESIGN for a vectorised design.
    stack_sizes: dict[str, int] = field(default_factory=dict)

    @cached_property
    def token(self) -> object:
        """Identifies this copy of the scenario, without keeping it in memory."""
        return object()

    @cached_property
    def _stack_layouts(self) -> dict[int, Layout]:
        return {}

    def is_vectorised(self, method: str) -> bool:
        return method in self.methods and bool(self.methods[method].vectorised)

    def layout_for(self, size: int | None) -> Layout:
        """The layout for reading the result of a stack of this size, or else of a single replicate."""
        if size is None:
            return self.layout
        if size not in self._stack_layouts:
            self._stack_layouts[size] = replace(self.layout, stack_size=size)
        return self._stack_layouts[size]

    @cached_property
    def reader(self) -> Reader:
        return reader_for(self.study)

    @property
    def grid(self) -> Floats:
        return self.design.grid

    @property
    def has_users_code(self) -> bool:
        is_shipped = self.design.is_shipped and all(method.is_shipped for method in self.methods.values())
        return bool(self.scores) or not is_shipped

    @property
    def scores_of_truth(self) -> list[str]:
        return [name for name, score in self.scores.items() if "truth" in score.takes]

    @property
    def design_in_r(self) -> RFunction | None:
        """The R function that draws the samples, if the design is one."""
        draw = getattr(self.design.given, "draw", None)
        return draw if isinstance(draw, RFunction) else None

    def sample(self, replicate: int) -> Any:
        if self.seeds_globals:
            self.seed_globals(replicate)
        return self.design.sample(self.settings.n, self.generator(replicate))

    def draw(self, replicate: int) -> Drawn:
        if self.design.is_shipped:
            return self._drawn(replicate)
        with np.errstate(), warnings.catch_warnings():  # so that a call cannot change these settings for the next
            return self._drawn(replicate)

    def _drawn(self, replicate: int) -> Drawn:
        self.truth.before_sampling()
        sample = self.sample(replicate)
        own = self.truth.own_truth(sample)
        if own and not self.study.takes_varying_truth:
            raise InputError(f"a {self.settings.study} study needs one truth for all replicates")
        return Drawn(replicate, sample, own, SharedWork(), self.truth.given)

    def draw_stack(self, first: int, size: int) -> Drawn:
        """Call a vectorised design. The `given_truth` is a list with an entry per replicate."""
        with np.errstate(), warnings.catch_warnings():
            self.truth.before_sampling()
            self.seed_globals(first)
            stack = self.design.stack(self.settings.n, self.generator(first), size)
            own, given = self.truth.own_truths(stack, size)
        return Drawn(first, stack, own, SharedWork(), given, size)

    def result(self, name: str, drawn: Drawn) -> Any:
        """What a method's function returns."""
        method = self.methods[name]
        if self.seeds_globals:
            self.seed_globals(drawn.replicate, name)
        rng = self.generator(drawn.replicate, method.stream) if method.takes_rng else None
        if not method.is_users_python:
            return method(drawn.sample, rng, drawn.shared)
        with np.errstate(), warnings.catch_warnings():
            return method(drawn.sample, rng, drawn.shared)

    def own_result(self, name: str, returned: Any) -> Any:
        """The method's own result among those that its function has returned."""
        wanted = self.methods[name].returned_as
        if wanted is None:
            return returned
        results = results_in(returned)
        own = results[wanted] if wanted in list(results) else None
        if own is None:
            given = some_names(map(str, results)) or "no values by name"
            raise ContractError(f"it returned {given}, but no result named {wanted}, which its {RETURNS} lists")
        return own

    def read(self, result: Any, size: int | None = None) -> Any:
        """`Reader.read`, for a method's result."""
        return self.reader.read(result.as_result() if isinstance(result, RValue) else result, self.layout_for(size))

    def take(self, name: str, result: Any) -> Any:
        """`Reader.take`, for a method's result."""
        result = result.as_result() if isinstance(result, RValue) else result
        try:
            return self.reader.take(result, self.layout, self.methods[name].is_shipped)
        except LabelError:
            if name not in self.read_by_position:
                raise
        return self.reader.take(result, replace(self.layout, ignores_labels=True))

    def score(self, name: str, result: Any, drawn: Drawn) -> Outputs:
        """Call a score. A single value gets the score's name, and the values of a dict keep their own names."""
        score = self.scores[name]
        streams.seed_globals(self.settings.seed, self.data_stream, drawn.replicate, score.stream)
        rng = self.generator(drawn.replicate, score.stream) if "rng" in score.takes else None
        value = score({"result": result, "truth": drawn.given_truth, "sample": drawn.sample, "rng": rng})
        layout = self.layout_for(drawn.size)
        if drawn.size:
            value = as_arrays(value, layout)
        named = value if isinstance(value, Mapping) else by_own_names(value)
        # R leaves a name on a single number, as on coef(fit) - truth.
        is_one = self._labels.issuperset(named) or (len(named) == 1 and hasattr(value, "iloc"))
        return self.reader.read_outputs({name: value} if is_one else named, layout)

    @cached_property
    def _labels(self) -> set[Any]:
        return {label for own in (*self.layout.coords.values(), *self.layout.point_labels.values()) for label in own}

    def rows(self, taken: Sequence[Any], truths: Sequence[dict[str, Floats]]) -> tuple[Floats, dict[int, Exception]]:
        """`Reader.pack`, with the truths of the calls that have their own."""
        rows, errors = self.reader.pack(taken, self.layout)
        for row, own in zip(rows, truths, strict=True):
            for name, truth in own.items():
                row[self.layout.columns[name]] = truth.ravel()
        return rows, errors

    def row(self, taken: Any, drawn: Drawn) -> Floats:
        """The row of a single call. If the call has failed, its error is raised."""
        rows, errors = self.rows([taken], [drawn.truth])
        for error in errors.values():
            raise error
        return rows[0]  # type: ignore[no-any-return]

    def generator(self, replicate: int, stream: int = streams.OF_SAMPLE) -> np.random.Generator:
        return streams.generator(self.settings.seed, self.data_stream, replicate, stream)

    def seed_globals(self, replicate: int, method: str | None = None) -> None:
        """Seed the global generators for a method, or else for the design. Shipped code and R do not use them."""
        if method is None and not self.design.is_shipped:
            streams.seed_globals(self.settings.seed, self.data_stream, replicate, streams.OF_SAMPLE)
        elif method is not None and self.methods[method].is_users_python:
            streams.seed_globals(self.settings.seed, self.data_stream, replicate, self.methods[method].stream)

    def with_only_own_truths(self) -> Self:
        """A copy in which every replicate stores its own truth, even if that equals the design's first truth."""
        if not self.study.takes_varying_truth:
            raise InputError(f"a {self.settings.study} study needs one truth for all replicates")
        truth = replace(self.truth, needs_sample=True)
        return replace(self, truth=truth, layout=self.layout.with_own_truths(always=True))

    def with_stack_sizes(self, stored: Mapping[str, int]) -> Self:
        """A copy that keeps the sizes with which results have been computed, because they decide the random numbers."""
        sizes = {owner: stored.get(owner, size) for owner, size in self.stack_sizes.items()}
        for owner, size in sizes.items():
            chosen = self.design.vectorised if owner == DESIGN else self.methods[owner].vectorised
            if chosen is not True and chosen != size:
                redone = ",".join(self.methods) if owner == DESIGN else owner
                raise InputError(
                    f"the stored results come from stacks of {size} replicates, but {owner} now asks for {chosen}. "
                    f"Add --redo {redone} to compute them again"
                )
        return replace(self, stack_sizes=sizes)

    def identity(self) -> Tree:
        """Everything that decides the numbers, apart from the methods."""
        revisions = {"design revision": self.design.revision}
        if self.scores:
            revisions[SCORES_REVISION] = "; ".join(score.revision for _, score in sorted(self.scores.items()))
        return {**asdict(replace(self.settings, method=None)), **revisions}

    def descriptions(self) -> dict[str, str]:
        """What the design and the methods say about themselves, under "design TARGET" and "method NAME"."""
        found = {f"method {name}": method.description for name, method in self.methods.items()}
        return found | {f"design {as_json(self.settings.design['_target_'])}": self.design.description}

    def method_identity(self, name: str) -> Tree:
        return {**self.settings.method[name], "revision": self.methods[name].revision}


def results_in(returned: Any) -> Mapping[Any, Any]:
    """The results of a function that returns several, by name."""
    if isinstance(returned, RValue):
        return returned.elements()
    return returned if isinstance(returned, Mapping) else by_own_names(returned)


def bind_scenarios(plan: Plan, finder: Finder | None = None) -> list[Scenario]:
    """Bind every scenario of a plan to its code, and check it. By default the code comes from the project."""
    finder, scenarios, bound = finder or Finder.in_folders(plan.config_folders), plan.scenarios(), []
    with finder.at_work():
        for labels, settings in scenarios:
            try:
                bound.append(bind_scenario(labels, settings, finder))
            except InputError as error:
                if len(scenarios) == 1:
                    raise
                raise InputError(f"{error} (in the scenario {scenario_name(labels)})") from None
    refuse_unlike_dimensions({scenario_name(scenario.labels): scenario.layout for scenario in bound})
    return bound


def bind_scenario(labels: dict[str, Label], settings: Settings, finder: Finder) -> Scenario:
    study = get_study(settings.study)
    with global_generators.borrowed():  # what a design draws from them, as for a truth, is the same in every run
        design = _bound_design(settings, finder)
        with global_generators.borrowed():
            scores = {name: bind_score(name, settings, design, finder) for name in settings.scores or ()}
        taken = {key for score in scores.values() for key in score.takes}
        truth = TruthTracker.of(design, settings.n, is_scored="truth" in taken)
        truth.refuse_dependence_on_no_grid(settings.n)
    design = truth.design
    if not study.takes_varying_truth and (scores or not design.has_truth):
        raise InputError(f"a {settings.study} study needs a truth, and takes no scores")
    if settings.study != "coverage" and (settings.null_value, settings.alpha) != (None, None):
        raise InputError(f"a {settings.study} study has no tests, so it takes neither null_value nor alpha")
    checks.bootstraps(settings.bootstraps, design.grid.size)
    methods = {name: _bound_method(name, settings, design, finder, "result" in taken) for name in settings.method}
    _check_unused(settings, design.grid)
    layout = study.layout(truth.first, replace(settings, bandwidth=as_json(settings.bandwidth)), design.grid)
    if layout.has_null_value or not all(method.is_shipped for method in methods.values()):
        layout = study.with_tests(layout)
    for name in scores:
        if not is_usable(name) or is_taken(name, [*labels, *layout.coords], layout.estimands):
            raise InputError(f"a score cannot be named {name!r}, because the cube uses that name or cannot hold it")
    layout = replace(layout, is_scored="result" in taken)
    if study.takes_varying_truth and truth.judges and not design.is_shipped:
        layout = layout.with_own_truths(always=False)
    data_stream = streams.of_data(settings.design, settings.n)
    scenario = Scenario(labels, settings, study, design, truth, layout, methods, data_stream, scores=scores)
    if design.vectorised or any(method.vectorised for method in methods.values()):
        scenario = replace(scenario, stack_sizes=stack_sizes(settings, truth, methods))
    return scenario.with_only_own_truths() if truth.needs_sample and truth.judges else scenario


def with_shipped_design(labels: dict[str, Label], settings: Settings) -> Scenario | None:
    """The scenario without its methods, or None if the design is a user's. No code from a store is run."""
    if not isinstance(settings.design, dict) or shipped_design(settings.design.get("_target_")) is None:
        return None
    return bind_scenario(labels, replace(settings, method={}, scores=None), Finder.in_folders([]))


def _bound_design(settings: Settings, finder: Finder) -> Design:
    """Bind the design, and leave the global generators in the same state in every run."""
    target = settings.design.get("_target_")
    finder.find(target, "design")
    is_from_file = finder.rewind_generators(target, "design")
    design = bind_design(settings.design, settings.grid, settings.n, finder)
    if not is_from_file:
        global_generators.seed(0)
    return design


def _bound_method(name: str, settings: Settings, design: Design, finder: Finder, is_scored: bool) -> Method:
    if settings.method[name].get("_target_") != BOOTSTRAP:
        return bind_method(name, settings, design, finder, is_scored)
    from sim.methods.bootstrap import bind_bootstrap  # it loads numba, which other studies may not need

    return bind_bootstrap(name, settings, design, finder)


def _check_unused(settings: Settings, grid: Floats) -> None:
    """A nonsensical kernel or bandwidth is refused even if none of the chosen methods smooths."""
    if settings.kernel is not None:
        from estimators.kernels import get_kernel  # it loads numba, which a user's study may not need

        get_kernel(settings.kernel)
    bandwidth = as_json(settings.bandwidth)
    if checks.is_number(bandwidth) or isinstance(bandwidth, list):
        checks.bandwidths(bandwidth, grid.size)
