"""How many replicates the stacks of a new scenario have. A store keeps the sizes that it began with."""

import warnings
from collections.abc import Mapping

from estimators.errors import InputError
from sim.config.plan import DESIGN
from sim.config.schema import Settings
from sim.designs.contract import Design
from sim.designs.own_truth import TruthTracker
from sim.designs.stacks import StackError, count_values
from sim.methods.contract import Method
from sim.usercode import global_generators
from sim.usercode.fingerprint import state_digest

_MOST_VALUES = 1 << 17
#: If the samples are drawn one at a time, that takes most of the time, and larger stacks would only waste draws.
_MOST_REPLICATES, _MOST_DRAWN_ALONE = 1024, 64
#: A method that resamples may hold this many times more values, because it is slower.
_ROOM_FOR_RESAMPLES = 8


def stack_sizes(settings: Settings, truth: TruthTracker, methods: Mapping[str, Method]) -> dict[str, int]:
    """The sizes by method, and under DESIGN that of the design. Only the vectorised ones have a size."""
    design, values = truth.design, settings.n
    if settings.study != "coverage":
        raise InputError(f"a {settings.study} study takes no vectorised design or method")
    oracles = [
        name for name, method in methods.items() if method.is_oracle and (design.vectorised or method.vectorised)
    ]
    if oracles or design.vectorised or design.has_fixed_truth or truth.needs_sample:  # else a sample may move the truth
        before = state_digest(design.given) if oracles else None
        values = max(values, _values_of_a_sample(design, settings.n))
        if oracles and state_digest(design.given) != before:
            raise InputError(
                f"method {oracles[0]} takes `design`, which changes with each sample. With stacks it would see the "
                "state of another replicate. Return what the method needs as a part of the sample instead"
            )
    most, sizes = _MOST_REPLICATES if design.vectorised else _MOST_DRAWN_ALONE, {}
    if design.vectorised:
        sizes[DESIGN] = _size(design.vectorised, values, most)
    for name, method in methods.items():
        if method.vectorised:
            resamples = max(method.arguments.get("bootstraps", 0) / _ROOM_FOR_RESAMPLES, 1)
            sizes[name] = _size(method.vectorised, max(values, design.grid.size) * resamples, most)
    return sizes


def _values_of_a_sample(design: Design, n: int) -> int:
    """It is 0 if the design fails, which the run reports."""
    try:
        with global_generators.borrowed(), warnings.catch_warnings(action="ignore"):
            global_generators.seed(1)
            values = count_values(design.trial_sample(n, seed=1))  # another sample than the truth was tried on
    except StackError:
        raise
    except Exception:
        return 0
    return values // design.trial_size(n) if design.vectorised else values


def _size(marking: bool | int, values_each: float, most: int) -> int:
    """A default size is at least 2, because R drops an axis of length 1."""
    if marking is not True:
        return marking
    return 1 << (int(min(max(_MOST_VALUES / values_each, 2), most)).bit_length() - 1)
