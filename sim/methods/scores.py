"""Scores: functions that judge a method's result on the worker, where the whole result and the truth are at hand."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from estimators.errors import InputError
from sim.config.schema import Settings
from sim.config.trees import stable_hash
from sim.designs.contract import Design
from sim.methods.contract import own_copy
from sim.r.function import RFunction
from sim.r.values import RValue
from sim.usercode.arguments import check_arguments, wanted, without_defaults
from sim.usercode.finder import Finder
from sim.usercode.imports import activate
from sim.usercode.project import Project
from sim.usercode.values import as_given

_PER_CALL = ("result", "truth", "sample", "rng")


@dataclass(frozen=True, eq=False)
class Score:
    """It gets whichever of `result`, `truth`, `sample`, `rng`, `grid`, `level` and `n` it names, and its own keys."""

    function: Callable[..., Any]
    arguments: dict[str, Any]
    #: What it takes of each call.
    takes: tuple[str, ...]
    #: Names its random streams, which are the same after every method.
    stream: int
    revision: str
    project: Project | None

    def __call__(self, offered: Mapping[str, Any]) -> Any:
        activate(self.project)
        arguments = self.arguments | {name: offered[name] for name in self.takes}
        if isinstance(self.function, RFunction):
            return self.function(**arguments)
        return self.function(**{name: value if name == "rng" else _own(value) for name, value in arguments.items()})


def _own(value: Any) -> Any:
    """Other scores get the same value. A fitted model may not allow a copy."""
    if isinstance(value, RValue):
        return value.in_python()
    with suppress(TypeError, ValueError, AttributeError, RecursionError):
        return own_copy(value)
    return value


def bind_score(name: str, settings: Settings, design: Design, finder: Finder) -> Score:
    own, owner = dict(settings.scores[name]), f"score {name}"
    function = finder.find(target := own.pop("_target_", None), owner)
    if not callable(function):
        raise InputError(f"{owner}: its _target_ is not a function")
    offered = dict.fromkeys(_PER_CALL, True) | {"grid": design.grid, "level": settings.level, "n": settings.n}
    for key in own.keys() & offered.keys():
        raise InputError(f"scores.{name}.{key} cannot be set, because the study gives it")
    arguments = wanted(function, offered) | as_given(without_defaults(function, own), finder, f"scores.{name}")
    check_arguments(function, arguments, f"scores.{name}", offered=list(offered))
    takes = tuple(key for key in _PER_CALL if arguments.pop(key, False))
    if "truth" in takes and not design.has_truth:
        raise InputError(f"{owner} takes `truth`, but the design has none")
    if "truth" in takes:
        design.refuse_reordering(f"{owner} takes the truth as the design gives it")
    revision, project = finder.revision(owner, [target]), finder.project_of(target, owner)
    return Score(function, arguments, takes, stable_hash(["score", name]), revision, project)
