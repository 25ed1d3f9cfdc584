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
#: The limits that the page's text sets for a worst point.
_STATUS_LIMIT, _CURVE_LIMIT, _HAZARD_LIMIT = 0.09, 0.10, 0.12
#: A worst point is "clearly over" a limit if it exceeds it by more than this many standard errors.
_CLEARLY = 2.5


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


def _clearly_over(curves: pd.DataFrame, limit: float) -> int:
    # This tests whether the true rate is the limit, so it uses the standard error of that rate and not of the observed.
    error = np.sqrt(limit * (1 - limit) / curves.completed)
    return int((curves.worst_point > limit + _CLEARLY * error).sum())


def _count(number: int, curves: pd.DataFrame) -> str:
    return f"{number} of {len(curves)}"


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


@_table("design", "method", "rival", "length ratio", "at equal coverage")
def calibrated_lengths(published: Published) -> Iterator[Row]:
    for design, results in published.read("calibrated_lengths").groupby("design", sort=False):
        method, rival = results.method.unique()
        ratios = []
        for measure in ("length", "calibrated_length"):
            own, theirs = (_where(results, method=name, measure=measure).value.to_numpy() for name in (method, rival))
            ratios.append(_numbers(own / theirs, 2))
        yield [f"`{design}`", _method(method), _method(rival), *ratios]


@_table(
    "designs",
    "n",
    "mean miss: median, highest",
    "worst point: median, 95th centile",
    f"designs over {_STATUS_LIMIT}; clearly over",
    "length ratio: median, highest",
)
def current_status(published: Published) -> Iterator[Row]:
    def row(label: str, results: pd.DataFrame, method: str, n: int) -> Row:
        results = _where(results, n=n)
        curves = _where(results, method=method)
        over = int((curves.worst_point > _STATUS_LIMIT).sum())
        ratios = _length_ratios(results, method, "likelihood_ratio")
        return [
            label,
            str(n),
            _median_and_highest(curves.noncoverage),
            _numbers(curves.worst_point.quantile([0.5, 0.95])),
            f"{over}; {_clearly_over(curves, _STATUS_LIMIT)}" if over else "0",
            "1" if method == "likelihood_ratio" else _median_and_highest(ratios, 2),
        ]

    random, named = published.read("search_current_status"), published.read("stress_robust")
    rows = [row("random", random, "robust", n) for n in (100, 1000, 5000)]
    rows += [row("named", named, "robust", n) for n in (100, 1000, 5000)]
    rows.append(row("random, `likelihood_ratio`", random, "likelihood_ratio", 1000))
    rows.append(row("named, `finite_sample`", named, "finite_sample", 1000))
    return _without_repeats(rows, 1)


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


@_table("design", "mean miss", "worst point", "length ratio", "mean miss of `cox_basic`", "miss rate for β")
def cox_named(published: Published) -> Iterator[Row]:
    results = _where(published.read("stress_cox"), n=[100, 1000]).sort_values("n")
    two_inspections = ("cox_thesis", "cox_effect", "cox_flat_start", "cox_binary")
    for design in (*two_inspections, "cox_visits", "cox_exact", "cox_plateau", "cox_grouped"):
        baselines = _where(results, design=design, estimand="distribution")
        robust = _where(baselines, method="cox_robust")
        yield [
            f"`{design}`",
            _numbers(robust.noncoverage),
            _numbers(robust.worst_point),
            _numbers(_length_ratios(baselines, "cox_robust", "cox_basic"), 2),
            _numbers(_where(baselines, method="cox_basic").noncoverage, 2),
            _numbers(_where(results, design=design, estimand="coefficient", method="cox_robust").noncoverage),
        ]


@_table(
    "n",
    "mean miss: median, highest",
    "median worst point",
    "miss rate for β: 5th to 95th centile",
    "samples that failed",
)
def cox_random(published: Published) -> Iterator[Row]:
    for n, results in _where(published.read("search_cox"), method="cox_robust").groupby("n"):
        baselines, coefficients = _where(results, estimand="distribution"), _where(results, estimand="coefficient")
        failed = baselines.failed.sum() / (baselines.completed + baselines.failed).sum()
        yield [
            str(n),
            _median_and_highest(baselines.noncoverage),
            _number(baselines.worst_point.median()),
            _numbers(coefficients.noncoverage.quantile([0.05, 0.95]), between=" to "),
            f"{failed:.1%}" if failed else "none",
        ]


@_table(
    "designs",
    "estimand",
    "n",
    "mean miss: median, highest",
    "median worst point",
    "clearly over",
    "length ratio: median, highest",
)
def competing_risks(published: Published) -> Iterator[Row]:
    def row(designs: str, results: pd.DataFrame, estimand: str, n: int) -> Row:
        if estimand == "hazards":
            results, limit, rival = _where(results, n=n, estimand=_HAZARDS), _HAZARD_LIMIT, "competing_smooth"
        else:
            results = _where(results, n=n, estimand="distribution")
            limit, rival = _CURVE_LIMIT, "competing_likelihood_ratio"
        curves = _where(results, method="competing_robust")
        ratios = ""
        if rival in results.method.values:  # the search runs no rival for hazards
            ratios = _median_and_highest(_length_ratios(results, "competing_robust", rival), 2)
        return [
            designs,
            estimand,
            str(n),
            _median_and_highest(curves.noncoverage),
            _number(curves.worst_point.median()),
            _count(_clearly_over(curves, limit), curves),
            ratios,
        ]

    random, named = published.read("search_causes"), published.read("stress_causes")
    rows = [row("random", random, "sub-distribution", n) for n in (300, 1000, 5000)]
    rows += [row("random", random, "hazards", n) for n in (1000, 5000)]
    rows += [row("named", named, estimand, 1000) for estimand in ("sub-distribution", "hazards")]
    return _without_repeats(rows, 2)


@_table(
    "estimand",
    "n",
    "mean miss: median, highest",
    "worst point: median, highest",
    "clearly over",
    "worst point of the four named designs",
)
def scheduled_visits(published: Published) -> Iterator[Row]:
    def rows(label: str, model: str, method: str, estimands: list[str], limit: float, sizes: list[int]) -> list[Row]:
        random, named = published.read(f"search_scheduled_{model}"), published.read(f"stress_scheduled_{model}")
        found = []
        for n in sizes:
            curves = _where(random, n=n, method=method, estimand=estimands)
            worst = _number(_where(named, n=n, method=method, estimand=estimands).worst_point.max())
            if n == 100:  # the first row of each model links to its file
                worst = f"[{worst}](../results/published/stress_scheduled_{model}/summary.csv)"
            found.append(
                [
                    label,
                    f"{n:,}" if n >= 10_000 else str(n),
                    _median_and_highest(curves.noncoverage),
                    _median_and_highest(curves.worst_point),
                    _count(_clearly_over(curves, limit), curves),
                    worst,
                ]
            )
        return found

    sizes = [100, 1000, 10_000]
    table = rows("current status", "status", "robust", ["distribution"], _STATUS_LIMIT, sizes)
    table += rows("Cox baseline", "cox", "cox_robust", ["distribution"], _CURVE_LIMIT, sizes)
    table += rows("sub-distributions", "causes", "competing_robust", ["distribution"], _CURVE_LIMIT, sizes)
    table += rows("hazards", "causes", "competing_robust", _HAZARDS, _HAZARD_LIMIT, [1000, 10_000])
    return _without_repeats(table, 1)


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

    def mean_and_sd(own: pd.Series, column: str) -> str:
        # The summary has the Monte Carlo error of the mean, which is sd/√replicates.
        return _numbers([own[column], own[f"{column}_mcse"] * np.sqrt(own.completed)], 2)

    consistency, bandwidth = published.read("cox_consistency"), published.read("cox_bandwidth")
    thesis, exceedance = published.thesis(), "P(β error > 0.2)"
    yield row("P(‖β̂ − β‖ > 0.2)", consistency, lambda own: _with_error(own, exceedance))
    yield row("thesis", thesis, lambda own: _number(own[exceedance]).removesuffix("0"))
    yield row("best h for F₀(1)", bandwidth, best_h)
    yield row("thesis", thesis.dropna(), best_h)
    yield row("MSE there, × 1000", bandwidth, lambda own: _with_error(own, "mse_best", 2, 1000))
    yield row("thesis", thesis.dropna(), lambda own: _number(1000 * own.mse_best, 2))
    yield row("h_par, mean and sd", bandwidth, lambda own: mean_and_sd(own, "h_par"))
    yield row("h_smo, mean and sd", bandwidth, lambda own: mean_and_sd(own, "h_smo"))
    yield row("MSE achieved with h_par, × 1000", bandwidth, lambda own: _with_error(own, "mse_at_h_par", 2, 1000))
    yield row("with h_smo", bandwidth, lambda own: _with_error(own, "mse_at_h_smo", 2, 1000))


_COX_TIMES = (0.2, 1, 2, 3)
_COX_TITLES = [f"F₀({t})" for t in _COX_TIMES]


def _baseline_misses(details: pd.DataFrame) -> Row:
    return [_number(_one(details, estimand="distribution", measure="noncoverage", t=t).value) for t in _COX_TIMES]


def _coefficient_misses(details: pd.DataFrame) -> Row:
    return [_number(value) for value in _where(details, estimand="coefficient", measure="noncoverage").value]


@_table("β", "n", "rule", *_COX_TITLES, "β₁", "β₂", "length at 1")
def cox_coverage(published: Published) -> Iterator[Row]:
    details, rows = published.read("cox_coverage", "details.csv"), []
    for design, coefficients in (("cox_thesis", "(0, 0)"), ("cox_effect", "(1, −0.5)")):
        for n in (500, 1000):
            for rule in ("basic", "percentile"):
                own = _where(details, design=design, n=n, method=f"cox_{rule}")
                length = _number(_one(own, estimand="distribution", measure="length", t=1).value)
                rows.append([coefficients, str(n), rule, *_baseline_misses(own), *_coefficient_misses(own), length])
    return _without_repeats(rows, 2)


@_table("rule", *_COX_TITLES, "mean over t", "β₁", "β₂", "mean length")
def cox_studentised(published: Published) -> Iterator[Row]:
    own = _where(published.read("cox_studentised", "details.csv"), method="cox_studentised")
    means = _one(published.read("cox_studentised"), method="cox_studentised", estimand="F₀(t)")
    mean_miss = _with_error(means, "noncoverage")
    yield ["studentised", *_baseline_misses(own), mean_miss, *_coefficient_misses(own), _number(means.length)]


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
