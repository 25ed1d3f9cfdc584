"""What `fit` returns."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from estimators._types import Floats
from estimators.steps import StepFunction

STATISTICS = {
    "distribution": "F(t)",
    "hazard": "sub-distribution hazard f_k/(1 − F_k)",
    "cause_hazard": "cause-specific hazard f_k/(1 − F₊)",
}


@dataclass(frozen=True, eq=False)
class Curves:
    """Arrays over t, with a row per cause under competing risks. What does not apply is None."""

    t: Floats
    estimate: Floats
    lower: Floats | None = None
    upper: Floats | None = None
    mle: Floats | None = None
    smle: Floats | None = None
    bandwidth: Floats | None = None

    def arrays(self) -> dict[str, Floats | None]:
        return {name: getattr(self, name) for name in ("t", "mle", "smle", "estimate", "lower", "upper", "bandwidth")}

    def take(self, points: np.ndarray) -> dict[str, Any]:
        return {name: None if values is None else values[..., points] for name, values in self.arrays().items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class FitResult(Curves):
    """Estimates and intervals at the points asked for."""

    model: str
    method: str
    statistic: str
    level: float
    loglik: float
    #: For a Cox model: β by name, and its interval.
    coefficients: dict[str, float] | None = None
    coefficient_intervals: dict[str, tuple[float, float]] | None = None
    #: What was read and done, in sentences.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: For the figure: the same on a fine grid, and the MLE's steps (one per cause).
    _fine: Curves = field(repr=False)
    _steps: tuple[StepFunction, ...] = field(repr=False)

    def table(self) -> pd.DataFrame:
        """A row per point, and per cause."""
        shown = {name: values for name, values in self.arrays().items() if values is not None}
        if self.smle is not None and np.array_equal(self.smle, self.estimate):
            del shown["smle"]
        shape = self.estimate.shape
        causes = {"cause": np.arange(1, shape[0] + 1)[:, None]} if len(shape) == 2 else {}
        return pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in (causes | shown).items()})

    def coefficient_table(self) -> pd.DataFrame:
        rows = []
        for name, value in (self.coefficients or {}).items():
            limits = (
                dict(zip(("lower", "upper"), self.coefficient_intervals[name], strict=True))
                if self.coefficient_intervals
                else {}
            )
            with np.errstate(over="ignore"):
                rows.append({"covariate": name, "coefficient": value, **limits, "hazard_ratio": float(np.exp(value))})
        return pd.DataFrame(rows)

    def flat_table(self) -> pd.DataFrame:
        """`table`, with a Cox model's coefficients as further rows, for a single CSV file."""
        if not self.coefficients:
            return self.table()
        beta = self.coefficient_table().drop(columns="hazard_ratio").rename(columns={"coefficient": "estimate"})
        return pd.concat([self.table(), beta], ignore_index=True)

    def to_json(self) -> str:
        """Strict JSON: an infinite value is null."""
        arrays = {name: _finite_lists(values) for name, values in self.arrays().items()}
        names = ["model", "method", "statistic", "level", "loglik", "notes", "warnings"]
        names += [] if self.coefficients is None else ["coefficients", "coefficient_intervals"]
        return json.dumps(arrays | {name: getattr(self, name) for name in names}, allow_nan=False)

    def plot(self, ax: Any = None) -> Any:
        """Draw the MLE, the SMLE and the band. Returns the Axes, or an array with one per cause."""
        from sim.fitting.figure import draw_fit

        axes = draw_fit(self, self._fine, self._steps, ax)
        return axes[0] if len(axes) == 1 else np.array(axes)


def _finite_lists(values: Floats | None) -> Any:
    return None if values is None else np.where(np.isfinite(values), values, np.array(None)).tolist()
