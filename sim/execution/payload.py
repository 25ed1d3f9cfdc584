"""A scenario as it travels to the process that runs it."""

import io
import pickle
import random
import sys
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import cloudpickle

from estimators.errors import InputError
from sim.config import generators
from sim.config.targets import Targets, sent_by_value
from sim.methods.declare import declaration_of
from sim.studies.protocol import Layout
from sim.studies.scenario import Scenario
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
    #: Whether the code is known to use a global generator, and so cannot share a process with other threads.
    uses_globals: bool
    has_users_code: bool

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
    search_path = (*filter(None, sys.path), *map(str, Targets(config_folders).folders))
    code = [thing for s in scenarios for thing in (*s.design.code, *(m.function for m in s.methods.values()))]
    run, found = uuid.uuid4().hex, []
    try:
        with sent_by_value(code):
            for scenario in scenarios:
                pickler = _Pickler(file := io.BytesIO())
                pickler.dump(scenario)
                study, layout, is_users = scenario.settings.study, scenario.layout, scenario.has_users_code
                shares, covsim = is_users and pickler.met_generator, _own_version()
                found.append(Payload(file.getvalue(), study, layout, search_path, covsim, run, shares, is_users))
    except Exception as error:
        raise InputError(f"the design or a method cannot be sent to workers: {describe_error(error)}") from None
    return found


@cache
def _own_version() -> str:
    return version("covsim")


class _Pickler(cloudpickle.Pickler):
    """A global generator stays global. By default it would be copied, and every worker replay the same draws."""

    met_generator = False

    def reducer_override(self, thing: Any) -> Any:
        for fetch in (generators.numpys, generators.pythons):
            if thing is fetch():
                self.met_generator = True
                return fetch, ()
        self.met_generator |= thing is random
        return super().reducer_override(thing)
