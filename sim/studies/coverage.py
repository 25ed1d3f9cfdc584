"""The coverage study: how often do intervals miss the truth?"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from estimators.common.types import Flags, Floats
from sim.config.schema import Settings
from sim.designs.contract import ESTIMAND, Target
from sim.studies.protocol import ALPHA, DECISION, NULL_VALUE, Average, Dims, Layout, Study, Variable
from sim.wording import unknown

PARTS = ("estimate", "lower", "upper")
#: What the cube keeps of a test.
TESTS = ("se", "pvalue")
DIAGNOSTICS = ("mean_bandwidth", "unstudentised_points", "failed_resamples")

#: The parts of a result that a replicate may lack. Each maps to a measure that is defined only if the part is present.
COUNTED = {"estimate": "bias", "se": "variance", "pvalue": "rejection"}
#: The measures that `target_mcse` accepts. `_RATES` and `_OTHERS` also name the average that each is computed from.
_RATES = {"coverage": "noncoverage"} | {name: name for name in ("noncoverage", "below", "above", "rejection")}
_MEANS = ("length", "interval_score", "bias", "mse", "mae")
_OTHERS: dict[str, tuple[str, Callable[..., dict[str, Variable]]]] = {
    "rmse": ("mse", Average.as_root),
    "empirical_se": ("bias", Average.as_spread),
    "model_se": ("variance", Average.as_root),
}


def finite(values: Floats) -> Floats:
    return np.where(np.isinf(values), np.nan, values)


def pointwise_measures(
    estimate: Floats, lower: Floats, upper: Floats, truth: Floats, alpha: float | Floats
) -> dict[str, Floats]:
    """What each replicate contributes at each point; NaN where it has no interval.

    `below` marks a truth below the interval. The interval score is Gneiting and Raftery's (2007). An infinite estimate
    has no error.
    """
    with np.errstate(invalid="ignore"):
        undefined = np.where(np.isnan(lower) | np.isnan(upper) | np.isnan(truth), np.nan, 0.0)
        below, above = undefined + (truth < lower), undefined + (truth > upper)
        error, length = finite(estimate) - truth, upper - lower
        distance = np.maximum(np.maximum(lower - truth, truth - upper), 0)
        return {
            "noncoverage": below + above,
            "below": below,
            "above": above,
            "length": length,
            "interval_score": length + 2 / alpha * distance,
            "bias": error,
            "mse": error * error,
            "mae": np.abs(error),
        }


def measures_of_tests(se: Floats, pvalue: Floats, decision: Floats, alpha: float | Floats) -> dict[str, Floats]:
    return {"variance": se * se, "rejection": np.where(np.isnan(pvalue), decision, pvalue <= alpha)}


def mean_where(values: Floats, present: Flags) -> Floats:
    """The mean along the last axis, over the points that are present; NaN if none is."""
    with np.errstate(all="ignore"):
        if present.all():
            return values.sum(axis=-1) / values.shape[-1]
        return np.where(present, values, 0).sum(axis=-1) / present.sum(axis=-1)


class CoverageStudy(Study):
    takes_varying_truth = True
    targets = (*_RATES, *_MEANS, *_OTHERS)
    outdated_failures = (
        "EstimationError: a limit is NaN, or lower exceeds upper",
        "EstimationError: the estimate is not finite",
    )

    def layout(self, targets: Mapping[str, Target], settings: Settings, grid: Floats) -> Layout:
        layout = Layout({}, {}, {"nominal": ((), round(1 - settings.level, 12))})
        for prefix, target in targets.items():
            layout.coords.update(target.coords)
            layout.variables.update({prefix + part: tuple(target.coords) for part in PARTS})
            layout.constants[f"{prefix}truth"] = (tuple(target.coords), target.truth)
            layout.estimands[prefix] = target.label
            layout.point_labels.update({(prefix, name): own for name, own in target.point_labels.items()})
        layout.variables.update(dict.fromkeys(DIAGNOSTICS, ()))
        if settings.alpha is not None:
            layout.constants[ALPHA] = ((), settings.alpha)
        if settings.null_value is not None:
            layout.constants.update(_null_values(settings.null_value, targets))
        return layout

    def with_tests(self, layout: Layout) -> Layout:
        tests = {prefix + part: layout.variables[f"{prefix}lower"] for prefix in layout.estimands for part in TESTS}
        tests |= {prefix + DECISION: layout.variables[f"{prefix}lower"] for prefix in layout.estimands}
        return replace(layout, variables=layout.variables | tests)

    def measure(self, values: Mapping[str, Floats], layout: Layout) -> dict[str, Floats]:
        measures = {name: values[name] for name in DIAGNOSTICS}
        for prefix in layout.estimands:
            estimate, lower, upper = (values[prefix + part] for part in PARTS)
            truth = values.get(f"{prefix}truth", layout.constant(f"{prefix}truth"))
            pointwise = pointwise_measures(estimate, lower, upper, truth, layout.constant("nominal"))
            shape = (len(lower), *layout.shape(_apart(layout, prefix)), -1)
            misses, lengths = pointwise["noncoverage"].reshape(shape), pointwise["length"].reshape(shape)
            has_interval = ~np.isnan(misses)
            whole = {
                "simultaneous_noncoverage": np.fmax.reduce(misses, axis=-1),
                "mean_noncoverage": mean_where(misses, has_interval),
                "mean_length": mean_where(lengths, has_interval),
            }
            measures |= {prefix + name: value for name, value in (pointwise | whole).items()}
            if not layout.has_truth:
                measures[f"{prefix}mean_estimate"] = finite(estimate)
            if f"{prefix}truth" in values:
                moved = (truth != layout.constant(f"{prefix}truth")).reshape(len(truth), -1)
                measures[f"{prefix}own_truth"] = 1.0 * moved.any(axis=1)
            if f"{prefix}se" in values:
                decision = values.get(prefix + DECISION, np.full(1, np.nan))  # earlier store formats have none
                tested = measures_of_tests(values[f"{prefix}se"], values[f"{prefix}pvalue"], decision, layout.alpha)
                tested["infinite_estimate"] = 1.0 * np.isinf(estimate)
                measures |= {prefix + name: value for name, value in tested.items()}
        return measures

    def spreads(self, layout: Layout) -> list[str]:
        return [prefix + ("bias" if layout.has_truth else "mean_estimate") for prefix in layout.estimands]

    def reduce(self, averages: Mapping[str, Average], layout: Layout) -> dict[str, Variable]:
        cube = averages["mean_bandwidth"].as_mean("chosen_bandwidth", ())
        cube |= averages["unstudentised_points"].as_count("unstudentised_count", ())
        cube |= averages["failed_resamples"].as_count("failed_resample_count", ())
        completed = int(averages["failed_resamples"].count)
        for prefix in layout.estimands:
            dims: Dims = layout.variables[f"{prefix}lower"]
            for name in (f"{prefix}noncoverage", f"{prefix}below", f"{prefix}above"):
                cube |= averages[name].as_count(f"{name}_count", dims) | averages[name].as_share(name, dims)
            intervals = averages[f"{prefix}noncoverage"].count.astype(np.int64)
            # If a method never gives an interval for an estimand, no intervals are counted as missing for it.
            gaps = np.where(intervals.any(axis=-1, keepdims=True), completed - intervals, 0)
            cube |= {f"{prefix}point_completed": (dims, intervals), f"{prefix}no_interval_count": (dims, gaps)}
            missed, mcse = cube[f"{prefix}noncoverage"], cube[f"{prefix}noncoverage_mcse"]
            cube |= {f"{prefix}coverage": (dims, 1 - missed[1]), f"{prefix}coverage_mcse": mcse}
            for name in (*_MEANS, *["mean_estimate"] * (not layout.has_truth)):
                cube |= averages[prefix + name].as_mean(prefix + name, dims)
            errors = "bias" if layout.has_truth else "mean_estimate"
            cube |= averages[prefix + errors].as_spread(f"{prefix}empirical_se", dims)
            cube |= averages[f"{prefix}mse"].as_root(f"{prefix}rmse", dims)
            name = f"{prefix}simultaneous_noncoverage"
            cube |= averages[name].as_share(name, _apart(layout, prefix))
            for name in (f"{prefix}mean_noncoverage", f"{prefix}mean_length"):
                cube |= averages[name].as_mean(name, _apart(layout, prefix))
            if f"{prefix}variance" in averages:
                cube |= averages[f"{prefix}variance"].as_root(f"{prefix}model_se", dims)
                cube |= averages[f"{prefix}rejection"].as_share(f"{prefix}rejection", dims)
                cube |= averages[f"{prefix}infinite_estimate"].as_count(f"{prefix}infinite_estimate_count", dims)
                for part, measure in (COUNTED | {"estimate": errors}).items():
                    cube[f"{prefix}{part}_count"] = dims, averages[prefix + measure].count.astype(np.int64)
        return cube

    def constants(self, averages: Sequence[Mapping[str, Average]], layout: Layout) -> dict[str, Variable]:
        """The constants of the cube. The constant truth is NaN if any replicate has its own truth."""
        has_moved = any(own[name].total for own in averages for name in own if name.endswith("own_truth"))
        return layout.with_own_truths(always=True).constants if has_moved else layout.constants

    def running(self, averages: Mapping[str, Average]) -> dict[str, float]:
        misses = averages["mean_noncoverage"]
        return {"non-coverage": float(np.mean(misses.mean))} if misses.count.all() else {}

    def least_mcse(self, averages: Mapping[str, Average], further: int, measure: str | None = None) -> float | None:
        prefixes = [name.removesuffix("below") for name in averages if name.endswith("below")]

        def given(*names: str) -> list[Average]:
            found = (averages.get(prefix + name) for prefix in prefixes for name in names)
            return [average for average in found if average is not None and average.count.any()]

        if measure in _MEANS:
            return max((average.least_mcse(further) for average in given(measure)), default=None)
        if measure in _OTHERS:  # more replicates could bring their errors down by any amount
            source, reduced = _OTHERS[measure]
            errors = (reduced(own, "", ())["_mcse"][1][own.count > 0] for own in given(source))
            return max((0 if further else float(np.nan_to_num(own, nan=np.inf).max()) for own in errors), default=None)
        rates = given(_RATES[measure]) if measure else given("noncoverage", "rejection")
        if rates or measure:
            return max((_least_mcse_of_rate(rate, further) for rate in rates), default=None)
        # Without intervals or tests there is no rate. Use the largest standard error that any rate could have.
        estimates = max((average.count.max() for average in given("bias", "mean_estimate")), default=0)
        return 0.5 / math.sqrt(estimates + further) if estimates else 0.0


def _null_values(given: float | Mapping[str, float], targets: Mapping[str, Target]) -> dict[str, Variable]:
    """The null value at every point of every estimand. It is NaN for an estimand that a dict leaves out."""
    values = {prefix: np.full(target.truth.shape, np.nan) for prefix, target in targets.items()}
    if isinstance(given, Mapping):
        names = targets[""].coords.get(ESTIMAND, [])
        by_name = dict(zip(names, values[""], strict=False))
        by_name |= {prefix.rstrip("_"): own for prefix, own in values.items() if prefix}
        for name, value in given.items():
            if name not in by_name:
                raise unknown("estimand in null_value:", name, by_name)
            by_name[name][...] = value
    else:
        for own in values.values():
            own[...] = given
    return {prefix + NULL_VALUE: (tuple(targets[prefix].coords), own) for prefix, own in values.items()}


def _least_mcse_of_rate(rate: Average, further: int) -> float:
    """A lower bound on the largest standard error of a rate after `further` more replicates.

    The counts of both outcomes can only grow. Each is taken to be at least 1, so that a rate does not look exact just
    because there has been no miss yet.
    """
    rarer = np.maximum(np.minimum(rate.total, rate.count - rate.total), 1)
    total = np.maximum(rate.count + further, 2)
    return float(np.sqrt(rarer * (total - rarer) / total**3)[rate.count > 0].max())


def _apart(layout: Layout, prefix: str) -> Dims:
    """The dimensions that whole-curve measures keep, such as `cause`. These measures summarise over the last one."""
    return layout.variables[f"{prefix}lower"][:-1]


STUDY = CoverageStudy()
