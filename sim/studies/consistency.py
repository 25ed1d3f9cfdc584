"""The consistency study: do the errors shrink with n, and does the bootstrap mimic them?"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.config.schema import Settings
from sim.measures.average import Average, Dims, Variable
from sim.studies.protocol import ContractError, Layout, Study
from sim.targets import Target

_EPSILONS = (np.arange(201) / 200).tolist()
#: Histogram bins of an error in F̃, by their middles. The outermost two are open-ended.
BIN_WIDTH = 0.01
_BINS = (np.arange(-40, 41) / 100).tolist()


class ConsistencyStudy(Study):
    def layout(self, targets: Mapping[str, Target], settings: Settings, grid: Floats) -> Layout:
        if "coefficient_" not in targets:
            raise InputError("a consistency study needs a Cox design")
        if grid.size != 1:
            raise InputError("a consistency study needs a grid of exactly one point. Give a grid such as grid=[1]")
        coefficients = targets["coefficient_"]
        variables: dict[str, Dims] = {
            "estimate": (),
            "coefficient_estimate": ("coefficient",),
            "bootstrap_histogram": ("error",),
            **dict.fromkeys(("bootstrap_error_sd", "mean_bandwidth", "failed_resamples"), ()),
        }
        return Layout(
            {**coefficients.coords, "epsilon": _EPSILONS, "error": _BINS},
            variables,
            {"truth": ((), float(targets[""].truth[0])), "coefficient_truth": (("coefficient",), coefficients.truth)},
            {"": f"F₀({grid[0]:g})", "coefficient_": "β"},
        )

    def row_of(self, result: Any, layout: Layout) -> Floats:
        if not hasattr(result, "resampled_baseline"):
            raise ContractError("expected a CoxBootstrap")
        errors = result.resampled_baseline[:, 0] - result.baseline[0]
        arrays = {
            "estimate": result.baseline,
            "coefficient_estimate": result.fit.coefficients,
            "bootstrap_histogram": _in_bins(errors, layout).mean(axis=0),
            "bootstrap_error_sd": errors.std(ddof=1) if errors.size > 1 else np.nan,
            "mean_bandwidth": result.bandwidth,
            "failed_resamples": result.failed_resamples,
        }
        return layout.pack(arrays)

    def measure(self, values: Mapping[str, Floats], layout: Layout) -> dict[str, Floats]:
        error = values["estimate"] - layout.constant("truth")
        errors = values["coefficient_estimate"] - layout.constant("coefficient_truth")
        epsilons = np.array(layout.coords["epsilon"])
        return {
            "exceedance": 1.0 * (np.abs(error)[:, None] > epsilons),
            "coefficient_exceedance": 1.0 * (np.sqrt((errors**2).sum(axis=1))[:, None] > epsilons),
            "bias": error,
            "mse": error**2,
            "coefficient_bias": errors,
            "coefficient_mse": errors**2,
            "monte_carlo_share": _in_bins(error, layout),
            "bootstrap_share": values["bootstrap_histogram"],
            "bootstrap_se": values["bootstrap_error_sd"],
            "chosen_bandwidth": values["mean_bandwidth"],
            "failed_resamples": values["failed_resamples"],
        }

    def spreads(self, layout: Layout) -> list[str]:
        return ["bias", "coefficient_bias"]

    def reduce(self, averages: Mapping[str, Average], layout: Layout) -> dict[str, Variable]:
        cube = averages["failed_resamples"].as_count("failed_resample_count", ())
        for prefix, dims in (("", ()), ("coefficient_", ("coefficient",))):
            cube |= averages[f"{prefix}exceedance"].as_share(f"{prefix}exceedance", ("epsilon",))
            cube |= averages[f"{prefix}bias"].as_spread(f"{prefix}empirical_se", dims)
            for name in (f"{prefix}bias", f"{prefix}mse"):
                cube |= averages[name].as_mean(name, dims)
        cube |= averages["monte_carlo_share"].as_share("monte_carlo_share", ("error",))
        cube |= averages["bootstrap_share"].as_mean("bootstrap_share", ("error",))
        return (
            cube
            | averages["bootstrap_se"].as_mean("bootstrap_se", ())
            | averages["chosen_bandwidth"].as_mean("chosen_bandwidth", ())
        )

    def running(self, averages: Mapping[str, Average]) -> dict[str, float]:
        return {"root MSE": float(averages["mse"].mean ** 0.5)}


def _in_bins(errors: Floats, layout: Layout) -> Floats:
    """A row per error, with a 1 in its bin."""
    middles = np.array(layout.coords["error"])
    return 1.0 * (np.searchsorted((middles[1:] + middles[:-1]) / 2, errors)[:, None] == np.arange(middles.size))


STUDY = ConsistencyStudy()
