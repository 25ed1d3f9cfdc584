"""Scores: functions that judge a method's result. They run on the worker, which has the whole result and the truth."""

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
from sim.vectorising import VECTORISED, marking_of

_PER_CALL = ("result", "truth", "sample", "rng")


@dataclass(frozen=True, eq=False)
class Score:
    """A user's score function, with its arguments.

    The function receives those of `result`, `truth`, `sample`, `rng`, `grid`, `level` and `n` that it has as
    parameters. It also receives the keys of its own config.
    """

    function: Callable[..., Any]
    arguments: dict[str, Any]
    #: Which of the arguments in `_PER_CALL` it takes.
    takes: tuple[str, ...]
    #: Identifies its random streams. They are the same for every method that it scores.
    stream: int
    revision: str
    project: Project | None
    is_vectorised: bool = False

    def __call__(self, offered: Mapping[str, Any]) -> Any:
        activate(self.project)
        arguments = self.arguments | {name: offered[name] for name in self.takes}
        if isinstance(self.function, RFunction):
            return self.function(**arguments)
        return self.function(**{name: value if name == "rng" else _own(value) for name, value in arguments.items()})


def _own(value: Any) -> Any:
    """A copy of the value, because other scores receive it too. A value that cannot be copied is passed as it is."""
    if isinstance(value, RValue):
        return value.in_python()
    with suppress(TypeError, ValueError, AttributeError, RecursionError):
        return own_copy(value)
    return value


def bind_score(name: str, settings: Settings, design: Design, finder: Finder) -> Score:
    own, owner = dict(settings.scores[name]), f"score {name}"
    target = own.pop("_target_", None)
    function = finder.find(target, owner)
    if not callable(function):
        raise InputError(f"{owner}: its _target_ is not a function")
    is_vectorised = bool(marking_of(function, own.pop(VECTORISED, None), f"scores.{name}"))
    offered = dict.fromkeys(_PER_CALL, True) | {"grid": design.grid, "level": settings.level, "n": settings.n}
    for key in own.keys() & offered.keys():
        raise InputError(f"scores.{name}.{key} cannot be set, because covsim passes that argument to the score itself")
    offered |= settings.for_tests()
    arguments = wanted(function, offered) | as_given(without_defaults(function, own), finder, f"scores.{name}")
    check_arguments(function, arguments, f"scores.{name}", offered=list(offered))
    takes = tuple(key for key in _PER_CALL if arguments.pop(key, False))
    if "truth" in takes and not design.has_truth:
        raise InputError(f"{owner} takes `truth`, but the design has none")
    if "truth" in takes:
        design.refuse_reordering(f"{owner} takes the truth as the design gives it")
    revision, project = finder.revision(owner, [target]), finder.project_of(target, owner)
    return Score(function, arguments, takes, stable_hash(["score", name]), revision, project, is_vectorised)
