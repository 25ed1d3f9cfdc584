"""A scenario, packed to be sent to the process that runs it."""

import pickle
import sys
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from estimators.errors import InputError
from sim.calls.scenario import Scenario
from sim.config.plan import Label
from sim.methods.declare import declaration_of
from sim.studies.protocol import Layout
from sim.usercode import pickling
from sim.usercode.large_data import LargeData
from sim.usercode.packages import version_of
from sim.usercode.project import Project
from sim.usercode.sources import Sources
from sim.usercode.workspace import Workspace
from sim.wording import describe_error

#: The packages that can change a result, in addition to those that users' code imports.
CORE_PACKAGES = ("python", "covsim", "numpy", "scipy", "numba")


@dataclass(frozen=True)
class Payload:
    #: Only the process that runs the code unpickles these two. `projects` holds the source files that it may import.
    scenario: bytes
    projects: bytes
    data: LargeData
    workspace: Workspace
    labels: dict[str, Label]
    study: str
    layout: Layout
    #: Where the driver finds libraries.
    search_path: tuple[str, ...]
    #: The driver's versions of the Python packages that the code uses.
    versions: dict[str, str | None]
    #: A unique id of the run. Workers that serve several runs use it to keep the code of those runs apart.
    run: str

    def unpack(self, loaded: dict[str, Any] | None = None) -> Scenario:
        """`loaded` has the large data that this process holds, by name."""
        if version_of("covsim") != self.versions["covsim"]:
            raise RuntimeError(f"it has covsim {version_of('covsim')}, but the driver has {self.versions['covsim']}")
        data = self.data.load({} if loaded is None else loaded)
        scenario: Scenario = pickling.loads(self.scenario, self.unpacked_projects(), True, data)
        for name, method in scenario.methods.items():
            declared = declaration_of(method.function)
            if declared and declared.revision != method.revision:
                raise RuntimeError(f"its covsim has revision {declared.revision} of {name}, not {method.revision}")
        return scenario

    def unpacked_projects(self) -> list[Project]:
        return _projects(self.projects, self.run)


@lru_cache(maxsize=1)
def _projects(pickled: bytes, run: str) -> list[Project]:
    """Unpickle the projects. The scenarios of a run share them, so that each module is imported only once."""
    return list(pickle.loads(pickled))


def payloads(scenarios: Sequence[Scenario], sources: Sources) -> list[Payload]:
    try:
        pickled = pickling.dumps_without_data(scenarios, sources.projects, sources.by_value, sources.large_data)
    except Exception as error:
        raise InputError(f"the design or a method cannot be sent to workers: {describe_error(error)}") from None
    search_path, run = (*filter(None, sys.path), *sources.folders), uuid.uuid4().hex
    found = []
    for (own, data), scenario in zip(pickled, scenarios, strict=True):
        study, layout = scenario.settings.study, scenario.layout
        found.append(Payload(own, b"", data, sources.workspace, scenario.labels, study, layout, search_path, {}, run))
    return with_sources(found, sources)


def with_sources(found: Sequence[Payload], sources: Sources) -> list[Payload]:
    """The payloads with the source files as they are now."""
    projects = pickle.dumps(sources.projects)
    versions = {name: version_of(name) for name in (*CORE_PACKAGES, *sources.packages(), *sources.saved.packages)}
    return [replace(payload, projects=projects, versions=versions) for payload in found]
