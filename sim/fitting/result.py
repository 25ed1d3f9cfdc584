"""What `fit` returns."""

import json
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from estimators.common.types import Floats
from sim.fitting.figure import Picture, draw
from sim.fitting.quantiles import Quantile

STATISTICS = {
    "distribution": "F(t)",
    "hazard": "sub-distribution hazard f_k/(1 − F_k)",
    "cause_hazard": "cause-specific hazard f_k/(1 − F₊)",
}
_PARTS = ("estimate", "lower", "upper")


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
    #: Why each interval may miss too often, or an empty string. It is None if no interval is marked.
    caution: np.ndarray | None = None

    def arrays(self) -> dict[str, Floats | None]:
        return {name: getattr(self, name) for name in ("t", "mle", "smle", "estimate", "lower", "upper", "bandwidth")}

    def take(self, points: np.ndarray) -> dict[str, Any]:
        return {name: None if values is None else values[..., points] for name, values in self.arrays().items()}

    def table(self) -> pd.DataFrame:
        """A row per point, and per cause."""
        shown = {name: values for name, values in self.arrays().items() if values is not None}
        if self.smle is not None and np.array_equal(self.smle, self.estimate):
            del shown["smle"]
        if self.caution is not None:
            shown["caution"] = self.caution
        shape = self.estimate.shape
        causes = {"cause": np.arange(1, shape[0] + 1)[:, None]} if len(shape) == 2 else {}
        return pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in (causes | shown).items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class FitResult(Curves):
    """Estimates and intervals at the points asked for. For a Cox model the arrays are the baseline's."""

    model: str
    method: str
    statistic: str
    level: float
    loglik: float
    #: For a Cox model: β by name, its interval and its standard error; and the curves at other covariates by label.
    coefficients: dict[str, float] | None = None
    coefficient_intervals: dict[str, tuple[float, float]] | None = None
    standard_errors: dict[str, float] | None = None
    curves: dict[str, Curves] = field(default_factory=dict)
    #: What was read and done, in sentences.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _picture: Picture = field(repr=False)
    _quantiles: list[Quantile] = field(default_factory=list, repr=False)

    @property
    def p_values(self) -> dict[str, float]:
        """The p-values of the two-sided Wald tests that each coefficient is 0."""
        errors = self.standard_errors or {}
        return {name: math.erfc(abs(beta / errors[name]) / 2**0.5) for name, beta in (self.coefficients or {}).items()}

    def curve_table(self) -> pd.DataFrame:
        """What the figure shows: `table` without the SMLE, or a Cox model's curves one below the other."""
        if self.curves:
            return _stacked("curve", {label: curve.table() for label, curve in self.curves.items()})
        return self.table().drop(columns="smle", errors="ignore")

    def coefficient_table(self) -> pd.DataFrame:
        rows = []
        for name, value in (self.coefficients or {}).items():
            limits = dict(zip(_PARTS[1:], (self.coefficient_intervals or {}).get(name, ()), strict=False))
            with np.errstate(over="ignore"):
                ratios = {
                    f"hazard_ratio_{part}".rstrip("_"): float(np.exp(x)) for part, x in ({"": value} | limits).items()
                }
            tested = {"se": (self.standard_errors or {})[name], "p_value": self.p_values[name]}
            rows.append({"covariate": name, "coefficient": value} | limits | ratios | tested)
        return pd.DataFrame(rows)

    def quantile_table(self, in_words: bool = False) -> pd.DataFrame:
        """A row per quantile, and per curve or cause. A time beyond the data is infinite, or "open" with `in_words`."""
        return pd.DataFrame([one.in_words() if in_words else one.row() for one in self._quantiles])

    def flat_table(self) -> pd.DataFrame:
        """`table`, with a Cox model's curves as further columns, and coefficients and quantiles as further rows."""
        beta = self.coefficient_table().rename(columns={"coefficient": "estimate"})
        flat = pd.concat([part for part in (self.table(), beta, self.quantile_table()) if len(part)], ignore_index=True)
        curves = [curve.table().filter(_PARTS).add_suffix(f" ({label})") for label, curve in self.curves.items()]
        return pd.concat([flat, *curves], axis=1)

    def to_json(self) -> str:
        """Strict JSON: an infinite value is null."""
        return json.dumps(self._as_dict(), allow_nan=False)

    def _as_dict(self) -> dict[str, Any]:
        names = ["model", "method", "statistic", "level", "loglik", "notes", "warnings"]
        found = _lists(self) | {name: getattr(self, name) for name in names}
        if self.coefficients is not None:
            names = ["coefficients", "coefficient_intervals", "standard_errors", "p_values"]
            found |= {name: getattr(self, name) for name in names}
            found["curves"] = {label: _lists(curve) for label, curve in self.curves.items()}
        if self._quantiles:
            found["quantiles"] = [one.for_json() for one in self._quantiles]
        return found

    def plot(self, ax: Any = None) -> Any:
        """Draw the data, the MLE, and the estimate with its band. Returns the Axes, or an array with one per cause."""
        return draw({"": self._picture}, ax)


@dataclass(frozen=True, eq=False)
class GroupedFit:
    """A separate fit for each value of the column `by`, at the same points."""

    by: str
    groups: dict[str, FitResult]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)

    def table(self) -> pd.DataFrame:
        return self._joined("table")

    def curve_table(self) -> pd.DataFrame:
        return self._joined("curve_table")

    def coefficient_table(self) -> pd.DataFrame:
        return self._joined("coefficient_table")

    def quantile_table(self, in_words: bool = False) -> pd.DataFrame:
        return self._joined("quantile_table", in_words)

    def flat_table(self) -> pd.DataFrame:
        return self._joined("flat_table")

    def to_json(self) -> str:
        groups = {label: result._as_dict() for label, result in self.groups.items()}
        return json.dumps({"by": self.by, "groups": groups, "notes": self.notes, "warnings": self.warnings})

    def plot(self, ax: Any = None) -> Any:
        return draw({f"{self.by}={label}": result._picture for label, result in self.groups.items()}, ax)

    def _joined(self, table: str, *arguments: Any) -> pd.DataFrame:
        return _stacked(self.by, {label: getattr(result, table)(*arguments) for label, result in self.groups.items()})


def _stacked(name: str, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    joined = pd.concat(tables.values(), ignore_index=True)
    if "caution" in joined:
        joined["caution"] = joined["caution"].fillna("")
    labels = [label for label, table in tables.items() for _ in range(len(table))]
    joined.insert(0, f"{name} (group)" if name in joined else name, labels)
    return joined


def _lists(curves: Curves) -> dict[str, Any]:
    numbers = {
        name: None if values is None else np.where(np.isfinite(values), values, np.array(None)).tolist()
        for name, values in curves.arrays().items()
    }
    return numbers | {"caution": None if curves.caution is None else curves.caution.tolist()}
