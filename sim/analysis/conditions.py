"""Keeping the replicates that meet conditions from the command line, such as `rejection` or `iterations<10`."""

import operator
import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from estimators.errors import InputError
from sim.analysis import selection
from sim.analysis.replicate_measures import PARTS
from sim.measures.terms import rejections
from sim.studies.coverage import DIAGNOSTICS
from sim.studies.outputs import PER_REPLICATE
from sim.studies.protocol import DECISION
from sim.wording import unknown

_COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "!=": operator.ne,
    "==": operator.eq,
    "=": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_CONDITION = re.compile(rf"(.*?)(?:({'|'.join(_COMPARISONS)})(.*))?", re.DOTALL)
_TRUTH_VALUES = {"true": "1", "false": "0"}


def where(cube: xr.Dataset, conditions: Sequence[str], estimand: str | None) -> xr.Dataset:
    """The cube with only those results of each method that meet all the conditions."""
    if cube.attrs["study"] != "coverage":
        raise InputError(f"--where is for coverage studies; this is a {cube.attrs['study']} study")
    focused, prefix = selection.focus(cube, estimand)
    is_kept, names = focused.replicate_failed == 0, []
    for condition in conditions:
        name, sign, number = _parsed(condition)
        values = replicate_values(focused, prefix, name)
        for dim in set(values.dims) - set(focused[f"{prefix}lower"].dims):
            raise InputError(f"{name} has a value for each {dim}, so it cannot select replicates for {estimand}")
        if values.isnull().all():
            raise InputError(f"this store has no value of {name} for the selected methods and scenarios")
        is_kept = is_kept & values.notnull() & _COMPARISONS[sign](values, number)
        names.append(name)
    if not is_kept.any():
        raise InputError(f"no completed replicate has {' and '.join(conditions)}")
    masked = {name: own.where(is_kept) for name, own in focused.data_vars.items() if "replicate" in own.dims}
    reason = f"Only the replicates with {' and '.join(conditions)} are used"
    return focused.assign(masked).assign_attrs({selection.SUBSET: reason, selection.CHOSEN_BY: names})


def _parsed(condition: str) -> tuple[str, str, float]:
    """A name alone means that its value is not 0."""
    name, sign, text = _CONDITION.fullmatch(condition).groups()  # type: ignore[union-attr]
    if sign is None:
        return name.strip(), "!=", 0
    try:
        number = float(_TRUTH_VALUES.get(text.strip().lower(), text))
    except ValueError:
        number = np.nan
    if np.isnan(number):
        raise InputError(f"the condition {condition!r} must compare one name with one number, as in converged=1")
    return name.strip(), sign, number


def replicate_values(cube: xr.Dataset, prefix: str, name: str) -> xr.DataArray:
    """A value that each replicate has: a part of the result, an output, `length`, `rejection` or `warned`."""
    variables = {part: prefix + part for part in PARTS}
    variables |= {own: PER_REPLICATE + own for own in (*selection.outputs(cube), "warned")}
    variables |= {own: own for own in DIAGNOSTICS}
    choices = {own: cube[key] for own, key in variables.items() if key in cube and "replicate" in cube[key].dims}
    choices["length"] = choices["upper"] - choices["lower"]
    if "pvalue" in choices:
        parts = choices["pvalue"], cube.get(prefix + DECISION, np.nan), selection.significance_level(cube)
        choices["rejection"] = xr.apply_ufunc(rejections, *parts, dask="allowed")
    if name not in choices:
        raise unknown("value of a replicate:", name, choices)
    return choices[name]
