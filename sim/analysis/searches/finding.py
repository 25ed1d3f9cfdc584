"""What both searches give."""

import json
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

from sim.analysis import selection
from sim.config.request import Round
from sim.config.search import SEARCH_KEYS, Solve, Worst, search_from


@dataclass
class Finding:
    #: A row per method, with `value`, `lower`, `upper`, `replicates` and `outcome`. A search with `vary` also has a row
    #: for each value of the other swept keys.
    table: pd.DataFrame
    #: The estimates behind the answer: the keys of its row, and `at`, `value`, `lower`, `upper` and `replicates`.
    points: pd.DataFrame
    #: The question in words, and sentences about rows that have no full answer.
    question: str
    notes: list[str] = field(default_factory=list)
    next_round: Round = field(default_factory=list)


def search_of(cube: xr.Dataset) -> Solve | Worst | None:
    config = json.loads(cube.attrs["config"])
    return search_from({key: config[key] for key in SEARCH_KEYS if key in config})


def most_replicates(cube: xr.Dataset) -> int:
    return int(json.loads(cube.attrs["config"])["replicates"])


def with_estimand(cube: xr.Dataset, measure: str) -> tuple[str, str]:
    """Split a name such as hazard_noncoverage into the prefix of its estimand and the measure."""
    prefixes = [prefix for prefix in selection.estimands(cube) if measure.startswith(prefix)]
    prefix = "" if measure in selection.outputs(cube) else max(prefixes, key=len)
    return prefix, measure.removeprefix(prefix)
