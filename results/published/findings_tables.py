"""The tables of docs/findings.md, in the order of the page. Each has a header, and a function that makes its rows."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

Row = list[str]

_GROENEBOOM = Path(__file__).resolve().parents[2] / "tests/reference/noncoverage.csv"
_ORACLES = ("naive_bias_corrected", "naive_bias_corrected_band")
_HAZARDS = ["hazard", "cause_hazard"]


class NotPublished(Exception):
    """A file that publish.py saves is missing."""


@dataclass(frozen=True)
class Published:
    """The files of a folder such as results/published."""

    folder: Path

    def read(self, experiment: str, file: str = "summary.csv") -> pd.DataFrame:
        path = self.folder / experiment / file
        if not path.exists():
            command = f"python results/published/publish.py {experiment}"
            raise NotPublished(f"{experiment}/{file} is missing, and `{command}` computes it")
        return _read(path)

    def thesis(self) -> pd.DataFrame:
        return _read(self.folder / "thesis.csv")


Maker = Callable[[Published], Iterator[Row]]


class Table(NamedTuple):
    header: Row
    rows: Maker


TABLES: dict[str, Table] = {}


def _table(*header: str) -> Callable[[Maker], Maker]:
    """Make a function the maker of the table that has its name."""

    def register(maker: Maker) -> Maker:
        TABLES[maker.__name__] = Table(list(header), maker)
        return maker

    return register


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, comment="#")


def _where(frame: pd.DataFrame, **wanted: object) -> pd.DataFrame:
    """The rows with these values. A list stands for any of its values."""
    for column, value in wanted.items():
        frame = frame[frame[column].isin(value if isinstance(value, list) else [value])]
    if frame.empty:
        raise LookupError(f"the published results have no row with {wanted}")
    return frame


def _one(frame: pd.DataFrame, **wanted: object) -> pd.Series:
    found = _where(frame, **wanted)
    if len(found) > 1:
        raise LookupError(f"the published results have {len(found)} rows with {wanted}")
    return found.iloc[0]


def _numbers(values: Iterable[float], digits: int = 3, between: str = ", ") -> str:
    return between.join(_number(value, digits) for value in values)


def _number(value: float, digits: int = 3) -> str:
    if np.isnan(value):
        raise ValueError("a figure of the published results is NaN")
    if np.isinf(value):
        return "unbounded"
    # Many rates end in a 5. The last bit of a median, which may differ between libraries, must not decide the rounding.
    return f"{round(float(value), 10):.{digits}f}"


def _with_error(row: pd.Series, column: str, digits: int = 3, factor: float = 1) -> str:
    return f"{_number(factor * row[column], digits)} ({_number(factor * row[f'{column}_mcse'], digits)})"


def _median_and_highest(values: pd.Series, digits: int = 3) -> str:
    return _numbers([values.median(), values.max()], digits)


def _lowest_to_highest(values: pd.Series, digits: int) -> str:
    return _numbers([values.min(), values.max()], digits, " to ")


def _method(name: str) -> str:
    return f"`{name}` (oracle)" if name in _ORACLES else f"`{name}`"


def _length_ratios(results: pd.DataFrame, method: str, rival: str) -> pd.Series:
    keys = results.columns.intersection(["n", "design", "design.seed", "cause", "estimand"]).tolist()
    own, theirs = (_where(results, method=name).set_index(keys).length for name in (method, rival))
    return own / theirs.loc[own.index]


def _without_repeats(rows: Iterable[Row], labels: int) -> Iterator[Row]:
    """Leave out the labels at the start of a row that are the same as in the row before."""
    previous: Row = []
    for row in rows:
        same = 0
        while same < labels and row[: same + 1] == previous[: same + 1]:
            same += 1
        yield [""] * same + row[same:]
        previous = row


#: A search names its design only if it has several.
_RANDOM_DESIGNS = {"robust": "random_current_status", "competing_robust": "random_causes"}
_WORST_OF = {
    ("robust", "noncoverage"): "F",
    ("cox_robust", "noncoverage"): "baseline",
    ("cox_robust", "coefficient_noncoverage"): "coefficients",
    ("competing_robust", "noncoverage"): "sub-distributions",
    ("competing_robust", "hazard_noncoverage"): "sub-distribution hazards",
    ("competing_robust", "cause_hazard_noncoverage"): "cause-specific hazards",
}


@_table("method", "estimand", "highest miss rate", "95% limits", "design", "seed", "n", "t")
def worst_cases(published: Published) -> Iterator[Row]:
    results, rows = published.read("worst_cases"), []
    for (method, measure), estimand in _WORST_OF.items():
        own = _one(results, method=method, measure=measure)
        figures = [_number(own.value, 2), _numbers([own.lower, own.upper], 2, " to ")]
        design = f"`{_RANDOM_DESIGNS.get(method, own.design)}`"
        place = [design, str(int(own["design.seed"])), str(int(own.n)), "" if np.isnan(own.t) else f"{own.t:.3g}"]
        rows.append([_method(method), estimand, *figures, *place])
    return _without_repeats(rows, 1)


@_table("method", "estimand", "inspections", "designs", "mean miss: median, highest", "median worst point")
def typical_cases(published: Published) -> Iterator[Row]:
    rows = []
    for method, label, estimands, experiments in (
        ("robust", "F", ["distribution"], ["search_current_status", "search_scheduled_status"]),
        ("likelihood_ratio", "F", ["distribution"], ["search_current_status"]),
        ("cox_robust", "baseline", ["distribution"], ["search_cox", "search_scheduled_cox"]),
        ("cox_robust", "coefficients", ["coefficient"], ["search_cox", "search_scheduled_cox"]),
        ("competing_robust", "sub-distributions", ["distribution"], ["search_causes", "search_scheduled_causes"]),
        ("competing_robust", "hazards", _HAZARDS, ["search_causes", "search_scheduled_causes"]),
    ):
        for experiment in experiments:
            curves = _where(published.read(experiment), n=1000, method=method, estimand=estimands)
            inspections = "scheduled" if "scheduled" in experiment else "random"
            designs = len(curves.filter(["design", "design.seed"]).drop_duplicates())
            figures = [_median_and_highest(curves.noncoverage), _number(curves.worst_point.median())]
            link = f"[{designs}](../results/published/{experiment}/summary.csv)"
            rows.append([_method(method), label, inspections, link, *figures])
    return _without_repeats(rows, 2)


@_table("design", "method", "rival", "length ratio", "at equal coverage")
def calibrated_lengths(published: Published) -> Iterator[Row]:
    for design, results in published.read("calibrated_lengths").groupby("design", sort=False):
        method, rival = results.method.unique()
        ratios = []
        for measure in ("length", "calibrated_length"):
            own, theirs = (_where(results, method=name, measure=measure).value.to_numpy() for name in (method, rival))
            ratios.append(_numbers(own / theirs, 2))
        yield [f"`{design}`", _method(method), _method(rival), *ratios]


@_table("method", "design", "first quartile", "median")
def quantiles(published: Published) -> Iterator[Row]:
    curves = {"robust": "", "cox_robust": ", for the baseline", "competing_robust": ", for the commonest cause"}
    rows = []
    for _, case in published.read("quantiles").iterrows():
        label = _method(case.method) + curves[case.method]
        rows.append([label, f"`{case.design}`", _number(case["p = 0.25"]), _number(case["p = 0.5"])])
    return _without_repeats(rows, 1)


@_table("method", "mean non-coverage", "Groeneboom", "worst point", "mean length")
def standard_design(published: Published) -> Iterator[Row]:
    results, groeneboom = published.read("compare"), _read(_GROENEBOOM)
    smoothed = ("naive_bias_corrected", "naive_bootstrap", "naive_undersmoothed", "smooth_bootstrap")
    for method in (*smoothed, "sen_xu", "mle_bootstrap", "likelihood_ratio"):
        own = _one(results, method=method)
        his = _number(groeneboom[method].mean()) if method in groeneboom else ""
        yield [_method(method), _with_error(own, "noncoverage"), his, _number(own.worst_point), _number(own.length)]


@_table("method", "mean non-coverage, best to worst design", "worst point", "length ratio")
def other_methods(published: Published) -> Iterator[Row]:
    results = _where(published.read("stress"), n=1000)
    for method in ("naive_bootstrap", "naive_undersmoothed", "smooth_bootstrap", "sen_xu"):
        curves = _where(results, method=method)
        yield [
            _method(method),
            _lowest_to_highest(curves.noncoverage, 2),
            _number(curves.worst_point.max(), 2),
            _lowest_to_highest(_length_ratios(results, method, "likelihood_ratio"), 2),
        ]


_BAND_DESIGNS = ("truncated_exponential", "weibull", "two_bumps")


@_table("band", *(f"`{design}`" for design in _BAND_DESIGNS), "mean length")
def bands(published: Published) -> Iterator[Row]:
    results = published.read("bands")
    for name in ("robust", "naive_bootstrap", "naive_undersmoothed", "smooth_bootstrap", "naive_bias_corrected"):
        own = _where(results, method=f"{name}_band")
        misses = [_number(_one(own, design=design).any_point) for design in _BAND_DESIGNS]
        yield [_method(f"{name}_band"), *misses, _number(own.length.mean(), 2)]


_THESIS_SIZES = (250, 500, 1000, 2000, 4000)


@_table("", f"n = {_THESIS_SIZES[0]}", *map(str, _THESIS_SIZES[1:]))
def cox_thesis(published: Published) -> Iterator[Row]:
    def row(label: str, results: pd.DataFrame, cell: Callable[[pd.Series], str]) -> Row:
        return [label, *(cell(_one(results, n=n)) if n in results.n.values else "" for n in _THESIS_SIZES)]

    def best_h(own: pd.Series) -> str:
        return _number(own.h_best).removesuffix("0")  # the candidates are multiples of 0.025

    consistency, bandwidth = published.read("cox_consistency"), published.read("cox_bandwidth")
    thesis, exceedance = published.thesis(), "P(β error > 0.2)"
    yield row("P(‖β̂ − β‖ > 0.2)", consistency, lambda own: _with_error(own, exceedance))
    yield row("thesis", thesis, lambda own: _number(own[exceedance]).removesuffix("0"))
    yield row("best h for F₀(1)", bandwidth, best_h)
    yield row("thesis", thesis.dropna(), best_h)
    yield row("MSE there, × 1000", bandwidth, lambda own: _with_error(own, "mse_best", 2, 1000))
    yield row("thesis", thesis.dropna(), lambda own: _number(1000 * own.mse_best, 2))


_COX_TIMES = (0.2, 1, 2, 3)
_COX_TITLES = [f"F₀({t})" for t in _COX_TIMES]


def _baseline_misses(details: pd.DataFrame) -> Row:
    return [_number(_one(details, estimand="distribution", measure="noncoverage", t=t).value) for t in _COX_TIMES]


def _coefficient_misses(details: pd.DataFrame) -> Row:
    return [_number(value) for value in _where(details, estimand="coefficient", measure="noncoverage").value]


@_table("rule", *_COX_TITLES, "β₁", "β₂", "length at 1")
def cox_coverage(published: Published) -> Iterator[Row]:
    quick = _where(published.read("cox_coverage", "details.csv"), design="cox_effect", n=500)
    studentised = published.read("cox_studentised", "details.csv")
    for rule, details in (("basic", quick), ("percentile", quick), ("studentised", studentised)):
        own = _where(details, method=f"cox_{rule}")
        length = _number(_one(own, estimand="distribution", measure="length", t=1).value)
        yield [rule, *_baseline_misses(own), *_coefficient_misses(own), length]


@_table("method", "resampling", "sub-distribution", "its length", "sub-distribution hazard", "cause-specific hazard")
def competing_bootstraps(published: Published) -> Iterator[Row]:
    details = published.read("competing_risks", "details.csv").sort_values("cause")

    def cell(method: str, estimand: str, measure: str = "noncoverage") -> str:
        return _numbers(_where(details, method=method, estimand=estimand, measure=measure).value)

    def row(method: str, resampling: str, hazards: Row) -> Row:
        curves = [cell(method, "distribution"), cell(method, "distribution", "length")]
        return [_method(method), resampling, *curves, *hazards]

    basic, studentised, smooth = (
        [cell(f"competing_{name}", estimand) for estimand in _HAZARDS] for name in ("basic", "studentised", "smooth")
    )
    yield row("competing_basic", "pairs", basic)
    yield row("competing_studentised", "pairs", ["the same", "the same"] if studentised == basic else studentised)
    yield row("competing_smooth", "multinomial", smooth)
    yield row("competing_sen_xu", "multinomial", ["", ""])
