"""The coverage study: how often do intervals miss the truth?"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from estimators.common.types import Floats
from sim.config.schema import Settings
from sim.measures import terms
from sim.measures.average import Average, Dims, Variable, with_error
from sim.measures.definitions import DEFINITIONS, ERROR, Mean, Product, mixed_terms, relative_error_mcse
from sim.studies.protocol import ALPHA, DECISION, NULL_VALUE, Layout, Study
from sim.targets import ESTIMAND, Target
from sim.wording import unknown

PARTS = ("estimate", "lower", "upper")
#: What the cube keeps of a test.
TESTS = ("se", "pvalue")
DIAGNOSTICS = ("mean_bandwidth", "unstudentised_points", "failed_resamples")

#: The measures that the summary has at each point. `target_mcse` accepts them.
_AT_POINTS = (
    *("coverage", "noncoverage", "below", "above", "rejection", "length", "interval_score", "bias", "mse", "mae"),
    *("rmse", "empirical_se", "model_se"),
)
#: The variables that count the replicates in which a term is defined.
COUNTS = {
    ERROR: "estimate_count",
    "variance": "se_count",
    "rejection": "pvalue_count",
    "length": "interval_length_count",
}
#: For these terms, the summary has the error of the mean over the grid, so that the default table needs no replicates.
_OVER_THE_GRID = ("below", "above", "bias", "mse", "rejection")
GRID_MEAN = "grid_mean_"


class CoverageStudy(Study):
    takes_varying_truth = True
    targets = _AT_POINTS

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
            own = terms.of_estimates(estimate, lower, upper, truth, layout.constant("nominal"))
            shape = (len(lower), *layout.shape(_apart(layout, prefix)), -1)
            misses, lengths = own["noncoverage"].reshape(shape), own["length"].reshape(shape)
            has_interval = ~np.isnan(misses)
            own["simultaneous_noncoverage"] = np.fmax.reduce(misses, axis=-1)
            own["mean_noncoverage"] = terms.mean_where(misses, has_interval)
            own["mean_length"] = terms.mean_where(lengths, has_interval)
            if not layout.has_truth:
                own["mean_estimate"] = terms.finite(estimate)
            if f"{prefix}truth" in values:
                moved = (truth != layout.constant(f"{prefix}truth")).reshape(len(truth), -1)
                own["own_truth"] = 1.0 * moved.any(axis=1)
            if f"{prefix}se" in values:
                decision = values.get(prefix + DECISION, np.full(1, np.nan))  # earlier store formats have none
                own |= terms.of_tests(values[f"{prefix}se"], values[f"{prefix}pvalue"], decision, layout.alpha)
                own |= mixed_terms(own.get("mean_estimate", own["bias"]), own["variance"])
                own["infinite_estimate"] = 1.0 * np.isinf(estimate)
            if layout.variables[f"{prefix}lower"][-1] == "t" and misses.shape[-1] > 1:
                for name in filter(own.__contains__, _OVER_THE_GRID):
                    own[GRID_MEAN + name] = terms.mean_where(own[name], ~np.isnan(own[name]))
            measures |= {prefix + name: value for name, value in own.items()}
        return measures

    def spreads(self, layout: Layout) -> list[str]:
        return [prefix + ("bias" if layout.has_truth else "mean_estimate") for prefix in layout.estimands]

    def reduce(self, averages: Mapping[str, Average], layout: Layout) -> dict[str, Variable]:
        cube = averages["mean_bandwidth"].as_mean("chosen_bandwidth", ())
        cube |= averages["unstudentised_points"].as_count("unstudentised_count", ())
        cube |= averages["failed_resamples"].as_count("failed_resample_count", ())
        completed = int(averages["failed_resamples"].count)
        for prefix in layout.estimands:
            own = _reduced(_of_estimand(averages, prefix), layout.variables[f"{prefix}lower"], completed)
            cube |= {prefix + name: variable for name, variable in own.items()}
        return cube

    def constants(self, averages: Sequence[Mapping[str, Average]], layout: Layout) -> dict[str, Variable]:
        """The constants of the cube. The constant truth is NaN if any replicate has its own truth."""
        has_moved = any(own[name].total for own in averages for name in own if name.endswith("own_truth"))
        return layout.with_own_truths(always=True).constants if has_moved else layout.constants

    def running(self, averages: Mapping[str, Average]) -> dict[str, float]:
        misses = averages["mean_noncoverage"]
        return {"non-coverage": float(np.mean(misses.mean))} if misses.count.all() else {}

    def least_mcse(self, averages: Mapping[str, Average], further: int, measure: str | None = None) -> float | None:
        prefixes = [name.removesuffix("mean_length") for name in averages if name.endswith("mean_length")]

        by_estimand = [_of_estimand(averages, prefix) for prefix in prefixes]

        def given(*names: str) -> list[Average]:
            found = (own.get(name) for own in by_estimand for name in names)
            return [average for average in found if average is not None and average.count.any()]

        if measure is not None:
            definition = DEFINITIONS[measure]
            return max((_least_mcse(definition, own, further) for own in given(*definition.ingredients)), default=None)
        if rates := given("noncoverage", "rejection"):
            return max(_least_mcse_of_rate(rate, further) for rate in rates)
        # Without intervals or tests there is no rate. Use the largest standard error that any rate could have.
        estimates = max((average.count.max() for average in given(ERROR)), default=0)
        return 0.5 / math.sqrt(estimates + further) if estimates else 0.0


def _of_estimand(averages: Mapping[str, Average], prefix: str) -> dict[str, Average]:
    own = {name.removeprefix(prefix): average for name, average in averages.items() if name.startswith(prefix)}
    return own | {ERROR: own.get("mean_estimate", own["bias"])}


def _reduced(averages: Mapping[str, Average], dims: Dims, completed: int) -> dict[str, Variable]:
    """The summary of one estimand."""
    cube: dict[str, Variable] = {}
    for name in (*_AT_POINTS, "mean_estimate"):
        (term,) = DEFINITIONS[name].ingredients
        if term in averages:
            cube |= with_error(name, dims, *DEFINITIONS[name].from_sums(averages[term]))
    for name in ("noncoverage", "below", "above"):
        cube |= averages[name].as_count(f"{name}_count", dims)
    intervals = averages["noncoverage"].count.astype(np.int64)
    # If a method never gives an interval for an estimand, no intervals are counted as missing for it.
    gaps = np.where(intervals.any(axis=-1, keepdims=True), completed - intervals, 0)
    cube |= {"point_completed": (dims, intervals), "no_interval_count": (dims, gaps)}
    cube |= averages["simultaneous_noncoverage"].as_share("simultaneous_noncoverage", dims[:-1])
    for name in ("mean_noncoverage", "mean_length"):
        cube |= averages[name].as_mean(name, dims[:-1])
    for name, average in averages.items():
        if name.startswith(GRID_MEAN):
            cube[f"{name}_mcse"] = dims[:-1], average.mcse
    if "variance" in averages:
        mixed = (averages[term] for term in (ERROR, "variance", "error_by_variance", "square_by_variance"))
        cube["relative_error_model_se_mcse"] = dims, relative_error_mcse(*mixed)
        cube |= averages["infinite_estimate"].as_count("infinite_estimate_count", dims)
        cube |= {name: (dims, averages[term].count.astype(np.int64)) for term, name in COUNTS.items()}
    return cube


def _least_mcse(definition: Mean | Product, average: Average, further: int) -> float:
    if isinstance(definition, Mean):
        return _least_mcse_of_rate(average, further) if definition.is_share else average.least_mcse(further)
    if further:  # more replicates could bring the error of a root down by any amount
        return 0
    return float(np.nan_to_num(definition.from_sums(average)[1][average.count > 0], nan=np.inf).max())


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
