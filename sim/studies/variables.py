"""The names that a cube and its tables use, each with its title. An output cannot have one of these names."""

from collections.abc import Collection, Mapping

from sim.studies.outputs import HOW_MANY, PER_REPLICATE

_OF_EVERY_STUDY = {
    "n": "Sample size n",
    "method": "Method",
    "procedure": "Method",
    "scenario": "Scenario",
    "replicate": "Replicate",
    "replicates": "Replicates",
    "planned": "Planned replicates",
    "completed": "Completed",
    "failed": "Failed",
    "not_applicable": "Not applicable",
    "warned": "Warned",
    "cpu_seconds": "CPU seconds per replicate",
    "replicate_failed": "Whether the replicate failed",
    "replicate_warned": "Whether the replicate gave a warning",
    "failed_resamples": "Failed resamples",
    "failed_resample_count": "Failed resamples in all",
    "mean_bandwidth": "Mean bandwidth",
    "chosen_bandwidth": "Chosen bandwidth",
    "t": "t",
    "estimand": "Estimand",
    "nominal": "Nominal non-coverage",
    "nominal_size": "Significance level",
    "unstudentised_points": "Points without a scale estimate",
    "unstudentised_count": "Intervals without a scale estimate",
}
#: Each further estimand has these names too, with its prefix in front.
_OF_AN_ESTIMAND = {
    "truth": "Truth",
    "estimate": "Estimate",
    "lower": "Lower limit",
    "upper": "Upper limit",
    "se": "Standard error",
    "pvalue": "p-value",
    "test_decision": "Whether a test without a p-value rejects",
    "tested_value": "Null value",
    "coverage": "Coverage",
    "noncoverage": "Non-coverage",
    "below": "Truth below",
    "above": "Truth above",
    "noncoverage_count": "Intervals that miss",
    "below_count": "Intervals with the truth below them",
    "above_count": "Intervals with the truth above them",
    "point_completed": "Replicates with an interval",
    "no_interval_count": "Replicates without an interval",
    "estimate_count": "Replicates with a finite estimate",
    "infinite_estimate_count": "Replicates with an infinite estimate",
    "interval_length_count": "Replicates whose interval has a length",
    "se_count": "Replicates with a standard error",
    "pvalue_count": "Replicates with a test",
    "bias_eliminated_coverage": "Bias-eliminated coverage",
    "simultaneous_noncoverage": "Simultaneous non-coverage",
    "mean_noncoverage": "Non-coverage, mean over the grid",
    "length": "Mean length",
    "median_length": "Median length",
    "calibrated_length": "Calibrated length",
    "mean_length": "Length, mean over the grid",
    "interval_score": "Interval score",
    "mean_estimate": "Mean estimate",
    "bias": "Bias",
    "median_bias": "Median bias",
    "relative_bias": "Relative bias",
    "mse": "MSE",
    "rmse": "RMSE",
    "mae": "MAE",
    "empirical_se": "Empirical SE",
    "model_se": "Model SE",
    "relative_error_model_se": "Relative error of model SE (%)",
    "relative_precision": "Relative precision (%)",
    "rejection": "Rejection rate",
    "adjusted_power": "Size-adjusted power",
}
#: The rates for which tables give the lowest and the highest value that failed replicates could have led to.
BOUNDED = ("coverage", "noncoverage", "below", "above", "simultaneous_noncoverage", "rejection")
_OF_TABLES = {
    "measure": "Measure",
    "versus": "Versus",
    "worst_point": "Worst point",
    "any_point": "Any point",
    "fewest_at_a_point": "Fewest at a point",
    "cpu_ms": "CPU time (ms)",
    "failure": "Failure",
    "warning": "Warning",
    **{f"{name}_{end}": f"{_OF_AN_ESTIMAND[name]}, {end}" for name in BOUNDED for end in ("lowest", "highest")},
}
#: Only some shipped designs and studies use these names, so outputs of other studies may use them.
_OF_SHIPPED_STUDIES = {
    "cause": "Cause",
    "coefficient": "Coefficient",
    "h": "Bandwidth h",
    "h_best": "Best bandwidth",
    "mse_best": "MSE at the best bandwidth",
    **{
        name.format(step): f"{title}, {words} step"
        for step, words in {"par": "parametric", "smo": "smooth"}.items()
        for name, title in {
            "bmse_{}": "Bootstrap MSE",
            "h_{}": "Chosen bandwidth",
            "h_{}_sd": "SD of the chosen bandwidth",
            "h_{}_share": "Share that chose this bandwidth",
            "mse_at_h_{}": "MSE at the chosen bandwidth",
        }.items()
    },
    "epsilon": "ε",
    "error": "Error",
    "exceedance": "P(error > ε)",
    "monte_carlo_share": "Share of the Monte Carlo errors",
    "bootstrap_share": "Share of the bootstrap errors",
    "bootstrap_histogram": "Histogram of the bootstrap errors",
    "bootstrap_error_sd": "SD of the bootstrap errors",
    "bootstrap_se": "Bootstrap SE",
}
_PREFIXES = {
    HOW_MANY: "Replicates with {}",
    PER_REPLICATE: "{} in each replicate",
    "grid_mean_": "{}, mean over the grid",
}
_RESERVED = _OF_EVERY_STUDY | _OF_AN_ESTIMAND | _OF_TABLES
TITLES = _RESERVED | _OF_SHIPPED_STUDIES


def is_taken(name: str, dimensions: Collection[str], prefixes: Collection[str]) -> bool:
    """Whether a name is already used in a cube with these dimensions and these prefixes of further estimands."""
    is_further = any(name.startswith(prefix) and name[len(prefix) :] in _OF_AN_ESTIMAND for prefix in prefixes)
    return name in _RESERVED or name in dimensions or is_further


def long_name(name: str, estimands: Mapping[str, str], own: Mapping[str, str]) -> str:
    """`own` has the titles of the study's keys and outputs, and the user's labels."""
    if title := own.get(name) or TITLES.get(name):
        return title
    if name.endswith("_mcse"):
        return f"{long_name(name.removesuffix('_mcse'), estimands, own)}: Monte Carlo SE"
    for prefix, words in _PREFIXES.items():
        if name.startswith(prefix):
            return words.format(long_name(name.removeprefix(prefix), estimands, own))
    for prefix, estimand in estimands.items():
        if prefix and name.startswith(prefix):
            return f"{long_name(name.removeprefix(prefix), estimands, own)} ({estimand})"
    return name
