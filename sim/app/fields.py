"""The fields of the data tab. Each is an option of `covsim fit`, and has that option's name."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from sim.fitting.methods import usable_methods, with_role
from sim.fitting.models import MODELS, Model
from sim.fitting.result import STATISTICS
from sim.methods import competing_risks
from sim.methods.bandwidths import number_or_rule
from sim.methods.declare import Role
from sim.reading.layouts import LAYOUTS
from sim.reading.options import DAYS
from sim.reading.table import Table
from sim.wording import names_in

#: What a field holds: text, the items of a list, or a tick.
Entry = str | tuple[str, ...] | bool
#: The item that asks for no covariates. No column is named by a comma.
NO_COVARIATES = ","


class Stage(Enum):
    """What a field is an argument of."""

    FILE = auto()
    READING = auto()
    FIT = auto()


class FieldKind(Enum):
    TEXT = auto()
    TICK = auto()
    MENU = auto()
    COLUMN = auto()
    COLUMNS = auto()


@dataclass(frozen=True)
class FormField:
    label: str
    stage: Stage
    control: FieldKind = FieldKind.TEXT
    #: What the field shows while it is empty.
    hint: str = "detect"
    initial: Entry = ""
    #: Makes the argument from the entry. If it raises ValueError, the message shows `example`.
    parse: Callable[[Any], Any] = str
    example: str = ""


def _numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def _curves(text: str) -> list[str]:
    return [part for part in text.split(";") if part.strip()]


def _covariates(names: tuple[str, ...]) -> list[str]:
    if NO_COVARIATES not in names:
        return list(names)
    if len(names) > 1:
        raise ValueError
    return []


def _column(label: str, hint: str = "detect") -> FormField:
    return FormField(label, Stage.READING, FieldKind.COLUMN, hint)


def _columns(label: str, hint: str = "detect") -> FormField:
    return FormField(label, Stage.READING, FieldKind.COLUMNS, hint, (), list)


def _number(label: str, parse: Callable[[str], Any], initial: str) -> FormField:
    return FormField(label, Stage.FIT, hint=initial, initial=initial, parse=parse, example=f"a number like {initial}")


def _list(label: str, hint: str, example: str) -> FormField:
    return FormField(label, Stage.FIT, hint=hint, parse=_numbers, example=f"numbers with commas, as in {example}")


MAIN = {
    "layout": FormField("Kind of data", Stage.READING, FieldKind.MENU),
    "id": _column("Subject ID, if each row is one visit"),
    "covariates": FormField(
        "Covariates", Stage.READING, FieldKind.COLUMNS, "detect", (), _covariates, "either columns or “no covariates”"
    ),
    "by": _column("Fit a separate curve for each value of", ""),
    "method": FormField("Method", Stage.FIT, FieldKind.MENU),
    "level": _number("Level", float, "0.95"),
    "at": _list("Times", "round values across the data", "1, 2.5"),
    "quantiles": _list("Quantiles of the time", "0.5 for the median", "0.25, 0.5"),
    "statistic": FormField("Statistic", Stage.FIT, FieldKind.MENU, initial="distribution"),
    "bootstraps": _number("Resamples", int, "1000"),
}
COLUMNS = {
    "time": _column("Inspection time"),
    "origin": _column("Times are counted from"),
    "unit": FormField("Unit of the times", Stage.READING, FieldKind.MENU),
    "status": _column("Status"),
    "event": FormField("Code of the event", Stage.READING, parse=names_in),
    "no_event": FormField("Code for no event", Stage.READING),
    "positives": _column("Number positive"),
    "negatives": _column("Number negative"),
    "total": _column("Number inspected"),
    "followed": FormField(
        "The same subjects are counted again", Stage.READING, FieldKind.TICK, initial=False, parse=bool
    ),
    "cause": _column("Cause"),
    "causes": _columns("Counts per cause"),
    "left": _column("Left end"),
    "right": _column("Right end"),
    "interval": _column("Both ends in one column"),
    "weights": _column("Frequencies"),
    "categorical": _columns("Categorical covariates"),
    "columns": _columns("Columns in order"),
}
MORE = {
    "drop_incomplete": FormField("Leave out incomplete rows", Stage.READING, FieldKind.TICK, initial=False, parse=bool),
    "curves": FormField("Covariate values of the Cox curves", Stage.FIT, hint="dose=1; dose=2", parse=_curves),
    "bandwidth": FormField("Bandwidth", Stage.FIT, hint="from the data", parse=number_or_rule),
    "kernel": FormField("Kernel", Stage.FIT, hint="the method's own"),
    "support": _list("Support", "from the data", "0, 10"),
    "critical_value": FormField("Critical value", Stage.FIT, hint="from the level", parse=float, example="a number"),
    "seed": _number("Seed", int, "1"),
    "decimal": FormField("Decimal mark", Stage.FILE, FieldKind.MENU),
    "encoding": FormField("Text encoding", Stage.FILE),
    "sheet": FormField("Sheet or data frame", Stage.FILE, hint="the first"),
}
FIELDS = MAIN | COLUMNS | MORE

_LAYOUTS = {"survival": "exact or right-censored times"}
_LAYOUTS |= {name: f"{name} ({layout.meaning})" for name, layout in LAYOUTS.items() if name not in _LAYOUTS}
_MENUS = {"layout": _LAYOUTS, "unit": {unit: unit for unit in DAYS}, "decimal": {".": "point", ",": "comma"}}


def default_method(model: Model) -> str:
    return with_role(model, Role.DEFAULT).name


def is_default_method(name: object) -> bool:
    return any(name == default_method(model) for model in MODELS.values())


def menu(name: str, table: Table | None, model: Model | None) -> dict[str, str]:
    """What a field offers, with the text of each item. `table` and `model` are None until they are known."""
    field = FIELDS[name]
    if field.control in (FieldKind.TEXT, FieldKind.TICK):
        return {}
    if name == "method":
        return {method: method for method in usable_methods(model.name)} if model else {"": "the default"}
    if name == "statistic":
        has_hazards = model is not None and model.name == competing_risks.MODEL
        return STATISTICS if has_hazards else {"distribution": STATISTICS["distribution"]}
    if field.control is FieldKind.MENU:
        return {"": field.hint} | _MENUS[name]
    columns = {table.name_of(column): column.label for column in table.columns} if table else {}
    if name == "covariates":
        return {NO_COVARIATES: "no covariates"} | columns
    if name in ("id", "weights"):
        return {"": field.hint, "none": "none"} | columns
    return columns if field.control is FieldKind.COLUMNS else {"": field.hint} | columns
