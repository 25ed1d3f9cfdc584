"""What a script has changed in the user's modules, as in `settings.SHIFT = 1`.

A project imports those modules again from their source, which would lose such changes.
"""

import importlib
from collections.abc import Collection, Iterator, Mapping
from types import FunctionType, ModuleType
from typing import Any

from sim.usercode import global_generators
from sim.usercode.fingerprint import state_digest
from sim.usercode.imports import activate
from sim.usercode.project import Project

#: The name of a module, the names that lead from it to a variable, and that variable's value.
Assignment = tuple[str, list[str], Any]


def assignments(project: Project, callers: Mapping[str, ModuleType], used: Collection[str]) -> list[Assignment]:
    """The variables with a name in `used` that differ between the caller's modules and the project's."""
    activate(project)
    found = []
    with global_generators.borrowed():
        for name in sorted(project.modules.keys() & callers.keys()):
            fresh = importlib.import_module(name)
            found += [(name, path, value) for path, value in _differences(callers[name], fresh, used, name)]
    return found


def _differences(own: Any, fresh: Any, used: Collection[str], module: str) -> Iterator[tuple[list[str], Any]]:
    for name, value in sorted(vars(own).items()):
        other = vars(fresh).get(name)
        is_defined_here = isinstance(value, type) and value.__module__ == module and value is not own
        if is_defined_here and isinstance(other, type) and value.__qualname__.endswith(name):
            yield from (([name, *path], inner) for path, inner in _differences(value, other, used, module))
        elif name in used and not name.startswith("__") and not _is_same(value, other):
            yield [name], value


def _is_same(value: Any, other: Any) -> bool:
    """Whether two values are the same.

    Functions and classes are compared by name only, because the variables that they use are compared separately.
    """
    if isinstance(value, ModuleType | property):
        return True
    if isinstance(value, FunctionType | type) or hasattr(value, "__wrapped__"):
        return all(getattr(value, key, None) == getattr(other, key, None) for key in ("__module__", "__qualname__"))
    return state_digest(value) == state_digest(other)
