"""The shipped methods that `fit` can apply. `fit` knows a method only through its declaration."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import yaml

from estimators import Interval
from estimators.errors import InputError
from sim.config import catalogue
from sim.fitting.models import Choices, Model
from sim.methods.declare import Declaration, ForFit, Role, declaration_of
from sim.usercode.arguments import wanted
from sim.wording import unknown

#: If no intervals are asked for, a method that resamples still needs resamples for its estimate. It gets this many.
_TOKEN_BOOTSTRAPS = 100


@dataclass(frozen=True, eq=False)
class FitMethod:
    name: str
    function: Callable[..., Any]
    #: The settings in its file in conf/method.
    settings: dict[str, Any]
    declaration: Declaration
    needs: ForFit

    @property
    def role(self) -> Role | None:
        return self.needs.roles.get(self.name)

    @property
    def is_band(self) -> bool:
        return self.needs.is_band or bool(self.settings.get("simultaneous"))

    def with_settings(self, **settings: Any) -> Self:
        return replace(self, settings=self.settings | settings)

    def accepts(self, **arguments: Any) -> bool:
        try:
            check = self.declaration.check
            if check is not None:
                check(**wanted(check, self.settings | arguments))
        except InputError:
            return False
        return True

    def __call__(self, sample: Any, choices: Choices, **more: Any) -> dict[str, Interval]:
        """Apply the method. The intervals are keyed by the prefix of their estimand."""
        offered = {
            "grid": choices.grid,
            "level": choices.level,
            "bootstraps": choices.bootstraps or (1 if self.needs.smooths else _TOKEN_BOOTSTRAPS),
            "rng": choices.rng,
            "progress": choices.progress,
        }
        returned = self.function(sample, **wanted(self.function, self.settings | offered | more))
        return returned if isinstance(returned, dict) else {"": returned}


@cache
def usable_methods(model: str) -> dict[str, FitMethod]:
    """The methods for this kind of data, by name."""
    found = {}
    for name, path in catalogue.options("method").items():
        settings = yaml.safe_load(catalogue.yaml_text(path))
        function = pkgutil.resolve_name(settings.pop("_target_"))
        settings.pop("stream", None)
        declared = declaration_of(function)
        if declared and declared.model == model and declared.for_fit:
            found[name] = FitMethod(name, function, settings, declared, declared.for_fit)
    return found


def find_method(name: str, model: Model) -> FitMethod:
    methods = usable_methods(model.name)
    if found := methods.get(name) or methods.get(model.method_prefix + str(name)):
        return found
    if name in catalogue.options("method"):
        raise InputError(
            f"the method {name} is for other data, or needs the true distribution; for {model.name} data "
            f"choose from: {', '.join(methods)}"
        )
    raise unknown("method", name, methods)


def with_role(model: Model, role: Role) -> FitMethod:
    return next(method for method in usable_methods(model.name).values() if method.role is role)


def main_methods(model: Model) -> list[FitMethod]:
    """The default method, followed by its main alternatives."""
    return sorted((m for m in usable_methods(model.name).values() if m.role), key=lambda method: method.role or 0)
