"""The versions of the installed packages that some code uses."""

import platform
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata

#: The prefix of the name of an R package.
IN_R = "R:"


def versions_of_modules(modules: Iterable[str]) -> dict[str, str]:
    """The versions of the packages that provide these modules, by the names that pip uses."""
    names = (name for module in sorted(set(modules) - sys.stdlib_module_names) for name in _distributions(module))
    return {name: found for name in names if (found := version_of(name)) is not None}


@cache
def version_of(name: str) -> str | None:
    if name == "python":
        return platform.python_version()
    with suppress(metadata.PackageNotFoundError, ValueError):
        return metadata.version(name)
    return None


def _distributions(module: str) -> list[str]:
    if module in ("sim", "estimators", "__main__"):
        return []
    return [module] if version_of(module) else list(_by_module().get(module, ()))


@cache
def _by_module() -> dict[str, list[str]]:
    """The packages that provide each module. This reads every package's list of files, so it is the last resort."""
    return dict(metadata.packages_distributions())
