"""A scenario as it travels to the process that runs it."""

import io
import pickle
import sys
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import cloudpickle

from estimators.common.library_internals import without_class_tracking
from estimators.errors import InputError
from sim.methods.declare import declaration_of
from sim.studies.protocol import Layout
from sim.studies.scenario import Scenario
from sim.usercode import global_generators
from sim.usercode.finder import Finder, sent_by_value
from sim.wording import describe_error


@dataclass(frozen=True)
class Payload:
    #: Only the process that runs the code unpickles it.
    scenario: bytes
    study: str
    layout: Layout
    #: Where the driver finds modules, for users' code that imports its neighbours.
    search_path: tuple[str, ...]
    covsim_version: str
    #: Tells one run's code from the next one's, on workers that outlive a run.
    run: str

    def unpack(self) -> Scenario:
        sys.path.extend(folder for folder in self.search_path if folder not in sys.path)
        if _own_version() != self.covsim_version:
            raise RuntimeError(f"it has covsim {_own_version()}, the driver {self.covsim_version}")
        scenario: Scenario = pickle.loads(self.scenario)
        for name, method in scenario.methods.items():
            if (declared := declaration_of(method.function)) and declared.revision != method.revision:
                raise RuntimeError(f"its covsim has revision {declared.revision} of {name}, not {method.revision}")
        return scenario


def payloads(scenarios: Sequence[Scenario], config_folders: Sequence[str]) -> list[Payload]:
    search_path = (*filter(None, sys.path), *map(str, Finder(config_folders).folders))
    code = [thing for s in scenarios for thing in (*s.design.code, *(m.function for m in s.methods.values()))]
    run, found = uuid.uuid4().hex, []
    try:
        with sent_by_value(code):
            for scenario in scenarios:
                _Pickler(file := io.BytesIO()).dump(scenario)
                study, layout = scenario.settings.study, scenario.layout
                found.append(Payload(file.getvalue(), study, layout, search_path, _own_version(), run))
    except Exception as error:
        raise InputError(f"the design or a method cannot be sent to workers: {describe_error(error)}") from None
    return found


@cache
def _own_version() -> str:
    return version("covsim")


class _Pickler(cloudpickle.Pickler):
    """A global generator stays global. By default it would be copied, and every worker replay the same draws."""

    def reducer_override(self, thing: Any) -> Any:
        for fetch in (global_generators.numpys, global_generators.pythons):
            if thing is fetch():
                return fetch, ()
        reduced = super().reducer_override(thing)
        is_class_by_value = isinstance(thing, type) and reduced is not NotImplemented and len(reduced) > 2
        return without_class_tracking(reduced) if is_class_by_value else reduced
