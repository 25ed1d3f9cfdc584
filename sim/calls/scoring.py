"""Applying the scores to a method's result."""

import warnings
from typing import Any

import numpy as np

from sim.calls.errors import CallError
from sim.calls.outcomes import SCORE_FAILED, as_failure
from sim.calls.scenario import Drawn, Scenario
from sim.not_applicable import NotApplicable
from sim.studies.outputs import Outputs


def scores_of(scenario: Scenario, result: Any, drawn: Drawn, heard: list[str], raises: bool = False) -> Outputs:
    """A score that fails has no value, and adds a warning to `heard`. The method has not failed."""
    found: Outputs = {}
    for name in scenario.scores:
        try:
            with np.errstate(), warnings.catch_warnings():
                own = scenario.score(name, result, drawn)
        except NotApplicable:
            continue
        except (Exception, SystemExit) as error:
            failure = as_failure(error)
            if failure.is_doubtful:  # another machine may not have this problem, so the whole call is repeated
                raise
            if raises:
                error.add_note(f"Raised by the score {name} in replicate {drawn.replicate}.")
                raise CallError(error) from None
            heard.append(f"{SCORE_FAILED}{name}: {failure.reason}")
            continue
        heard += (f"the {key} of score {name} is left out: another score has that name" for key in own.keys() & found)
        found = own | found
    return found


def beside_scores(own: Outputs, scores: Outputs, scenario: Scenario, heard: list[str]) -> Outputs:
    """A method's outputs, without those whose names the scores use."""
    taken = own.keys() & {*scores, *scenario.scores}
    heard += (f"its output {name} is left out: a score has that name" for name in taken)
    return {name: values for name, values in own.items() if name not in taken}
