"""The figure of a fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from estimators.steps import StepFunction
from sim.analysis.figures.panels import Panels
from sim.analysis.figures.replicates import draw_fits
from sim.analysis.figures.style import PALETTE
from sim.fitting.result import STATISTICS, Curves, FitResult


def draw_fit(result: FitResult, fine: Curves, steps: tuple[StepFunction, ...], ax: Any) -> list[Axes]:
    by_cause, is_distribution = fine.estimate.ndim == 2, result.statistic == "distribution"
    panels = Panels([f"cause {k + 1}" for k in range(len(steps))] if by_cause else [""], ax)
    for k, axes in enumerate(panels.axes):
        row = {
            name: values[k] if values.ndim == 2 else values
            for name, values in fine.arrays().items()
            if values is not None
        }
        if "lower" in row:
            kind = "band" if result.method.endswith("_band") else "intervals"
            label = f"{100 * result.level:g}% {kind} ({result.method})"
            upper = np.where(np.isfinite(row["upper"]), row["upper"], np.nan)
            axes.fill_between(fine.t, row["lower"], upper, color=PALETTE[5], alpha=0.4, linewidth=0, label=label)
        fits: dict[str, Any] = {"MLE": steps[k], "SMLE": row["smle"]} if is_distribution else {}
        if not any(np.array_equal(row["estimate"], row.get(name, ())) for name in ("mle", "smle")):
            fits["estimate"] = row["estimate"]
        draw_fits(axes, fine.t, fits)
    for axes in panels.axes:
        axes.set_ylim(bottom=0)
    y_label = {
        "interval-censored": "F₀(t), at covariates 0" if result.coefficients else "F(t)",
        "competing risks": "Sub-distribution",
    }
    panels.label(
        "t",
        y_label.get(result.model, "F(t)")
        if is_distribution
        else STATISTICS[result.statistic].split(" f_k")[0].capitalize(),
    )
    return panels.finish(None)
