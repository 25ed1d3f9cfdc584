"""The null scenario of `adjusted_power`, and the notes that explain the calibrated measures."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from estimators.errors import InputError
from sim.analysis import selection
from sim.analysis.latex import Footnote
from sim.analysis.parts import Part, PartGroup
from sim.config.plan import LISTED
from sim.studies.protocol import NULL_VALUE
from sim.wording import scenario_name, unknown

#: The settings that name the null scenario, such as {"design.effect": 0}.
Null: TypeAlias = Mapping[str, Any]

_WHY_MISSING = {
    "calibrated_length": "intervals, a truth, and at least level / (1 − level) replicates",
    "adjusted_power": "p-values, of which the null scenario must have at least 1 / alpha. A decision is not enough",
}


def null_settings(cube: xr.Dataset, null: Null) -> dict[str, Any]:
    """The user's settings with the cube's own keys and labels."""
    if not isinstance(null, Mapping) or not null:
        raise InputError(
            f'null must give the settings of the null scenario, as in {{"design.effect": 0}}, not {null!r}'
        )
    keys, settings = [*selection.scenario_dims(cube), *selection.listed_keys(cube)], {}
    for name, value in null.items():
        key = selection.names(cube).key_of(name)
        if key not in keys:
            raise unknown("swept key for the null scenario:", name, keys)
        labels = cube[key].values.tolist()
        try:
            settings[key] = labels[selection.match_label(key, value, labels)]
        except InputError as error:
            raise InputError(f"the null scenario must be among the selected scenarios, but {error}") from None
    return settings


def null_part(cube: xr.Dataset, labels: Mapping[str, Any], settings: Null) -> PartGroup:
    """The part of the cube that has the null `settings`, and is otherwise like the part with these labels."""
    place = {dim: settings.get(dim, label) for dim, label in labels.items()}
    listed = selection.listed_keys(cube)
    if LISTED not in settings and settings.keys() & set(listed):
        own = cube.sel({LISTED: labels[LISTED]})
        wanted = {key: settings.get(key, own[key].item()) for key in listed}
        matches = cube[LISTED].values[np.all([cube[key].values == value for key, value in wanted.items()], axis=0)]
        if len(matches) != 1:
            raise InputError(
                f"the scenario {labels[LISTED]} needs one null scenario with {scenario_name(wanted)}, but there are "
                f"{len(matches)}. Select the scenarios that have one, or name it, as in {LISTED}=NAME"
            )
        place[LISTED] = matches[0]
    part = cube.isel({dim: cube[dim].values.tolist().index(label) for dim, label in place.items()})
    return PartGroup([Part.of(part)])


def calibration_notes(cube: xr.Dataset, shown: Collection[str], prefix: str, null: Null | None) -> list[str]:
    """What the calibrated measures in `shown` mean."""
    notes = []
    if "calibrated_length" in shown:
        where = " at each grid point" if selection.has_grid(cube) else ""
        notes.append(
            "calibrated_length is the mean length after the intervals are stretched about their estimates (or else "
            f"their midpoints) by the factor that gives the nominal coverage{where}. The factor uses the truth, so "
            "this compares methods but is not a usable interval."
        )
    if "adjusted_power" in shown and null is not None:
        settings = null_settings(cube, null)
        notes.append(
            "adjusted_power is the power at the threshold for the p-value that gives exactly the nominal size where "
            f"{scenario_name(settings)}. Ties at the threshold are split. The threshold uses the true null "
            "distribution, so this compares methods but is not a usable test."
        )
        if _has_other_truth(selection.select(cube, {key: [label] for key, label in settings.items()}), prefix):
            notes.append("Some truth in the null scenario differs from null_value. Check that the null holds there.")
    return [Footnote(note) for note in notes]


def _has_other_truth(part: xr.Dataset, prefix: str) -> bool:
    if prefix + NULL_VALUE not in part:
        return False
    truth, null = part[f"{prefix}truth"], part[prefix + NULL_VALUE]
    return bool((abs(truth - null) > 1e-9 * abs(null) + 1e-14).any())


def missing_value_notes(tidy: pd.DataFrame) -> Iterator[str]:
    """Why a table lacks a calibrated measure, or its error."""
    for name, needs in _WHY_MISSING.items():
        rows = tidy[tidy.measure == name]
        if rows.value.isna().any():
            yield f"{name} needs {needs}."
    lengths = tidy[(tidy.measure == "calibrated_length") & (tidy.completed > 0)]
    if not np.isfinite(lengths.mcse).all():
        yield (
            "calibrated_length is infinite if an interval is unbounded, or if too many have no width on the side of "
            "the truth. It has no error if it is infinite or missing in some resample of the replicates."
        )
