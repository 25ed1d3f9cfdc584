"""Reading a result of a coverage study against the study's layout, and taking from it what the store needs."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from estimators.common.interval import Interval
from estimators.common.types import Floats
from sim.calls.reading import library_results, returns
from sim.calls.reading.part_names import LEVELS, NAMED, PARTS, REJECT, parts_among
from sim.calls.reading.returns import Form, Points, Returned
from sim.designs.labels import is_table
from sim.studies import readings
from sim.studies.outputs import Outputs
from sim.studies.protocol import DECISION, ContractError, Layout
from sim.studies.reading_words import how_to_declare
from sim.studies.readings import ResultReading
from sim.targets import ESTIMAND

#: Which part of a study a return value fills: the prefix of its variables, and its row if the estimands are named.
Place: TypeAlias = tuple[str, int | None]


_NUMBER = float | int | np.floating | np.integer | np.bool_


class Given(NamedTuple):
    """What a result has for one place, apart from the numbers."""

    place: Place
    parts: tuple[str, ...]
    #: Its reading, without what covsim is still to make.
    reading: ResultReading


class Taken(NamedTuple):
    #: Calls with the same pattern are packed together.
    pattern: tuple[Given, ...]
    #: The values of all the parts in one sequence, followed by the diagnostics.
    values: tuple[Any, ...]
    outputs: Outputs
    is_shipped: bool = False


def read(result: Any, layout: Layout) -> dict[Place, Returned]:
    try:
        return _read(with_named_test(result, layout), layout)
    except ContractError as error:
        named = returns.by_own_names(result)
        is_several = all(returns.has_parts(own) or isinstance(own, tuple) for own in named.values())
        if named and is_several and not returns.has_parts(result) and named.keys().isdisjoint(_points_of(layout)[0]):
            raise type(error)(f"{error}. {how_to_declare(list(named))}") from None
        raise


def with_named_test(result: Any, layout: Layout) -> Any:
    if type(result) is not dict and library_results.is_a_scipy_test(result):
        return library_results.of_scipy_test(result, _level(layout) if layout.has_truth else None)
    return result


def _read(result: Any, layout: Layout) -> dict[Place, Returned]:
    found = _read_what_fits(result, layout) if layout.is_scored or not layout.has_truth else _read_all(result, layout)
    for own in found.values():
        if own.level is not None and abs(own.level - _level(layout)) > 1e-9:
            if layout.has_truth or "pvalue" not in own.parts:
                raise ContractError(
                    f"its limits are for the level {own.level:g}, but the study's level is {_level(layout):g}. "
                    "Give it the argument `level`, and make the limits with that"
                )
            del own.parts["lower"], own.parts["upper"]  # they only came along with a test
    if not layout.is_scored and not any(own.parts or own.others for own in found.values()):
        names = ", ".join(name for own in found.values() for name in own.ignored)
        raise ContractError(f"it returned {names}; expected some of {', '.join(NAMED)}, or numbers with other names")
    return found


def _level(layout: Layout) -> float:
    return 1 - float(layout.constant("nominal"))


def _read_all(result: Any, layout: Layout) -> dict[Place, Returned]:
    points, flat = _points_of(layout)
    if ESTIMAND in layout.coords:
        return _by_place(returns.read_estimands(result, points, flat), layout)
    by_prefix = _by_prefix(result, layout)
    return {(prefix, None): returns.read(by_prefix[prefix], points[prefix]) for prefix in points if prefix in by_prefix}


def _by_place(by_estimand: Mapping[str | None, Returned], layout: Layout) -> dict[Place, Returned]:
    names = layout.coords[ESTIMAND]
    return {("", None if name is None else names.index(name)): own for name, own in by_estimand.items()}


def _read_what_fits(result: Any, layout: Layout) -> dict[Place, Returned]:
    """With scores or without a truth, a result need not be an estimate at all.

    So values without names are read only if they are floats in the shape of one. All else is left to the scores.
    """
    named = returns.by_own_names(result)
    is_meant = returns.has_parts(result) or any(map(returns.has_parts, named.values())) or "" in named
    if not layout.is_scored:
        return _read_all(result, layout) if is_meant or not named else _read_others(named, layout)
    try:
        if is_meant:
            return _read_all(result, layout)
        # Without a grid, an array is a list of things found, even when it happens to have one element.
        is_a_list = isinstance(result, np.ndarray) and result.ndim > 0 and layout.coords.get("t") == [0]
        if layout.has_truth and _is_of_floats(result) and not is_a_list:
            found = _read_all(result, layout)
            if type(result) is tuple or all(own.form is Form.NAMED for own in found.values()):
                return found
    except ContractError:
        if is_meant and layout.has_truth:
            raise
    return _read_others(named, layout)


def _is_of_floats(result: Any) -> bool:
    if isinstance(result, Mapping) or type(result) is tuple:
        return all(map(_is_of_floats, result.values() if isinstance(result, Mapping) else result))
    return isinstance(result, float) or getattr(getattr(result, "dtype", None), "kind", None) == "f"


def _read_others(named: Mapping[Any, Any], layout: Layout) -> dict[Place, Returned]:
    points, _ = _points_of(layout)
    if ESTIMAND in layout.coords:
        return _by_place(returns.with_others({}, named, points), layout) or {("", None): Returned({})}
    return {("", None): returns.read_others(named, points[""])}


def read_outputs(named: Mapping[Any, Any], layout: Layout) -> Outputs:
    found = _read_others(named, layout)
    for name in (name for own in found.values() for name in own.ignored):
        raise ContractError(f"its value {name!r} is not one number or one per grid point, or that name is not allowed")
    return _outputs(found, layout)


def _outputs(found: Mapping[Place, Returned], layout: Layout) -> Outputs:
    """The outputs of a result. Those of a further estimand get its prefix, and must be single numbers."""
    outputs: Outputs = {}
    leading = (layout.stack_size,) if layout.stack_size else ()
    for (prefix, row), returned in found.items():
        for name, values in returned.others.items():
            values = values.reshape(*leading, -1, values.shape[-1] if values.ndim else 1)
            if row is not None:
                known = outputs.get(name, np.full((len(layout.coords[ESTIMAND]), 1), np.nan))
                outputs[name] = np.broadcast_arrays(known, values)[0].copy()
                outputs[name][..., row, :] = values[..., 0, :]
            elif not prefix or values.shape[-2:] == (1, 1):
                outputs[prefix + name] = values
    return outputs


@lru_cache(maxsize=64)
def _points_of(layout: Layout) -> tuple[dict[str, Points], list[str]]:
    """The points of each estimand or prefix, and the estimands whose truth is the same at all points."""

    def points(prefix: str, estimand: str | None) -> Points:
        dims = layout.variables[f"{prefix}lower"][estimand is not None :]
        coords = [layout.coords[dim] for dim in dims]
        labels = layout.point_labels.get((prefix, estimand))
        if labels is None and isinstance(coords[-1][0], str):  # the names of coefficients
            labels = tuple(coords[-1])
        return Points(layout.shape(dims), coords, None if layout.ignores_labels else labels, layout.stack_size)

    if ESTIMAND not in layout.coords:
        return {prefix: points(prefix, None) for prefix in layout.estimands}, []
    names, varies = layout.coords[ESTIMAND], np.ptp(layout.constant("truth"), axis=1) > 0
    return {name: points("", name) for name in names}, [name for k, name in enumerate(names) if not varies[k]]


def _by_prefix(result: Any, layout: Layout) -> dict[str, Any]:
    """Further estimands come under their names, as "coefficient", beside the main one's parts."""
    if not isinstance(result, dict):
        return {"": result}
    found = {prefix: result[prefix[:-1]] for prefix in layout.estimands if prefix and prefix[:-1] in result}
    if not found:
        return result if "" in result else {"": result}
    if not all(
        isinstance(value, Mapping | tuple) or hasattr(value, "lower") or is_table(value) for value in found.values()
    ):
        return {"": result}
    own = {name: value for name, value in result.items() if f"{name}_" not in found}
    return {"": own} | found if own else found


def take(result: Any, layout: Layout, is_shipped: bool = False) -> Taken:
    taken = _taken_as_it_is(result, layout, is_shipped)
    if taken is not None:
        return taken
    found, pattern, values = read(result, layout), [], list[Floats]()
    outputs = _outputs(found, layout)
    for place, returned in found.items():
        prefix, row = place
        if row is not None or ESTIMAND not in layout.coords:
            _add_decision(returned)
        shape = layout.shapes[f"{prefix}lower"][row is not None :]
        if layout.stack_size:
            shape = (layout.stack_size, math.prod(shape))
        for part in returned.parts.values():  # one number may stand for all points
            part = part.reshape(layout.stack_size, -1) if layout.stack_size else part
            values.append(part if part.shape == shape else np.broadcast_to(part, shape))
        pattern.append(Given(place, tuple(returned.parts), _reading_of(returned)))
    diagnostics = _diagnostics(**next(iter(found.values())).diagnostics)
    return Taken(tuple(pattern), (*values, *diagnostics), outputs, is_shipped)


def _add_decision(returned: Returned) -> None:
    """The output `reject` is the decision of the method's own test, if it is true or false."""
    reject = returned.others.get(REJECT)
    if reject is not None and ((reject == 0) | (reject == 1) | np.isnan(reject)).all():
        returned.parts[DECISION] = returned.others.pop(REJECT)
        returned.sources = returned.sources | {DECISION: f"`{REJECT}`"}


def _reading_of(returned: Returned) -> ResultReading:
    made = []
    if returned.unread_names:
        made.append(readings.UNREAD_NAMES)
    elif returned.form is not Form.NAMED:
        made.append(readings.UNNAMED_VALUES)
    if returned.unmatched:
        made.append(readings.UNMATCHED_LABELS)
    used = [part for part in (*NAMED, DECISION) if part in returned.parts and part not in returned.ignored]
    sources = tuple((part, returned.sources[part]) for part in used)
    left_out = (*returned.ignored, *returned.passed_over)
    return ResultReading(sources, tuple(made), tuple(returned.others), left_out, inner_results=returned.inner_results)


class _Names(NamedTuple):
    """What the names of a result mean. `parts` has the name of each part, in the order of the pattern."""

    pattern: tuple[Given, ...]
    parts: dict[str, Any]
    outputs: tuple[str, ...]


def _names_in(result: Any, parts: dict[str, Any]) -> _Names:
    returned = returns.read(result, Points((1,)))
    pattern = (Given(("", None), tuple(returned.parts), _reading_of(returned)),)
    return _Names(pattern, {part: parts[part] for part in returned.parts}, tuple(returned.others))


_OF_TUPLE = _names_in((0.0, 0.0, 0.0), {part: place for place, part in enumerate(PARTS)})


@lru_cache(maxsize=256)
def _names_of_dict(names: tuple[Any, ...]) -> _Names | None:
    """None unless each name is a part or an output, whatever number it has."""
    if not all(isinstance(name, str) for name in names) or {REJECT, *LEVELS} & set(names):
        return None
    try:
        found = _names_in(dict.fromkeys(names, 1.0), parts_among(names))
    except (ContractError, KeyError):
        return None
    return found if found.parts and len(found.parts) + len(found.outputs) == len(names) else None


def _taken_as_it_is(result: Any, layout: Layout, is_shipped: bool = False) -> Taken | None:
    """Reading a result takes longer than a quick method does. So for plain numbers, the names are read only once.

    Any other result gives None.
    """
    if ESTIMAND in layout.coords or layout.is_scored or layout.stack_size:
        return None
    names, diagnostics = None, _diagnostics()
    if type(result) is Interval:
        diagnostics = _diagnostics(result.bandwidth, result.unstudentised, result.failed_resamples)
        names, result = _names_of_dict(PARTS), vars(result)
    elif type(result) is dict:
        names = _names_of_dict(tuple(result))
    elif type(result) is tuple and len(result) == len(PARTS) and layout.has_truth:
        names = _OF_TUPLE
    if names is None or not all(isinstance(result[name], _NUMBER) for name in names.outputs):
        return None
    shape, parts = layout.shapes["lower"], list[Any]()
    for part, name in names.parts.items():
        value = result[name]
        if type(value) is np.ndarray and value.shape == shape and value.dtype == np.float64:
            parts.append(value.copy())
        elif isinstance(value, _NUMBER) and shape == (1,):
            parts.append((float(value),))
        else:
            return None
        if part not in PARTS and np.count_nonzero(returns.is_out_of_range(part, value)):
            return None
    outputs: Outputs = {name: np.full((1, 1), result[name], np.float64) for name in names.outputs}
    return Taken(names.pattern, (*parts, *diagnostics), outputs, is_shipped)


def _diagnostics(
    bandwidth: Any = None, unstudentised: Any = None, failed_resamples: Any = 0
) -> tuple[float, int, float]:
    return (
        np.nan if bandwidth is None else float(np.mean(bandwidth)),
        0 if unstudentised is None else int(np.count_nonzero(unstudentised)),
        float(failed_resamples or 0),
    )
