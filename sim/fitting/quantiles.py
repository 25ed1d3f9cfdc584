"""The times at which a curve reaches given probabilities, with intervals from its pointwise limits."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.common import checks
from estimators.common.types import Floats
from estimators.cox import IntervalData
from estimators.errors import InputError

QUANTILE_LEGEND = (
    "These are the times at which F(t) reaches each quantile. A time marked open lies outside the range of the data."
)

_MOST_TIMES, _FILLING = 150, 60
#: A curve may jump at an observed time, so it is also evaluated at this relative distance on each side.
_BESIDE = 1e-9
_PARTS = ("estimate", "lower", "upper")


def probabilities(given: ArrayLike) -> list[float]:
    values = checks.floats(given, "quantiles").ravel()
    if not ((values > 0) & (values < 1)).all():
        raise InputError("quantiles are probabilities between 0 and 1; write 0.5 for the median")
    return list(dict.fromkeys(values.tolist()))


def invert(
    t: Floats, estimate: Floats, lower: Floats | None, upper: Floats | None, p: float
) -> tuple[float, float, float]:
    """The time at which F reaches p, and its lower and upper limits. `t` is increasing; the curves are linear between.

    The interval is the smallest one that contains every time at which p lies within the limits of F. An open limit is
    −∞ or ∞, and so is an estimate that lies before t[0] or after t[-1]. If F has no limits, the time's limits are NaN.
    """

    def crossing(curve: Floats, k: int) -> float:
        """Between the points k − 1 and k."""
        if k == 0:
            return -np.inf if t[0] > 0 else 0.0
        if k == t.size:
            return np.inf
        return float(f"{np.interp(p, curve[k - 1 : k + 1], t[k - 1 : k + 1]):.8g}")

    def first(curve: Floats) -> float:
        return crossing(curve, int(np.append(curve >= p - 1e-9, True).argmax()))

    if lower is None or upper is None:
        return first(estimate), np.nan, np.nan
    lower, upper = np.nan_to_num(lower, nan=0.0), np.nan_to_num(upper, nan=1.0)
    latest = crossing(lower, int(np.flatnonzero(np.append(True, lower < p - 1e-9))[-1]))
    # If the lower limit is only known to lie after the last time, the last time is used. Likewise, the upper limit is
    # at least the first time.
    return first(estimate), min(first(upper), float(t[-1])), max(latest, float(t[0]))


def search_grid(sample: Any) -> Floats:
    """The grid on which quantiles are sought: the observed times, points just beside them, and points in between."""
    if isinstance(sample, IntervalData):
        times, sizes = np.concatenate((sample.left, sample.right)), np.tile(sample.weights, 2)
        sizes = sizes * ((times > 0) | np.tile(sample.right == 0, 2))
    else:
        times = sample.time
        sizes = sample.counts.sum(axis=1) if hasattr(sample, "counts") else np.ones(times.size)
    seen = np.isfinite(times) & (sizes > 0)
    own, which = np.unique(times[seen], return_inverse=True)
    if not own.size:
        raise InputError("the data have no time after 0, so they have no quantiles")
    # Thin the times by their share of the subjects, which keeps every visit day.
    if own.size > _MOST_TIMES:
        reached = np.cumsum(np.bincount(which, sizes[seen]))
        own = own[np.unique([0, *np.searchsorted(reached, np.linspace(0, reached[-1], _MOST_TIMES))])]
    between = [np.linspace(own[0], own[-1], _FILLING)]
    between += [np.geomspace(own[own > 0][0], own[-1], _FILLING)] if own[-1] > 0 else []
    return np.unique(np.concatenate((own, own * (1 - _BESIDE), own * (1 + _BESIDE), *between)).clip(own[0], own[-1]))


@dataclass(frozen=True)
class Quantile:
    """A quantile with its limits, as `invert` gives them."""

    #: The Cox curve or the cause, if there are several.
    of: dict[str, str | int]
    quantile: float
    estimate: float
    lower: float
    upper: float
    #: The first and last times of the data.
    span: tuple[float, float]

    def row(self) -> dict[str, Any]:
        """A row of the table. Its entry `open` says which values lie beyond the data, and on which side."""
        parts = {part: value for part, value in asdict(self).items() if part in _PARTS and not np.isnan(value)}
        beyond = [f"{part} {self._side(value)}" for part, value in parts.items() if np.isinf(value)]
        return self.of | {"quantile": self.quantile} | parts | {"open": ", ".join(beyond)}

    def for_json(self) -> dict[str, Any]:
        values = {part: getattr(self, part) for part in _PARTS}
        finite = {part: value if np.isfinite(value) else None for part, value in values.items()}
        return self.row() | finite

    def in_words(self) -> dict[str, Any]:
        row = {name: value for name, value in self.row().items() if name != "open"}
        texts = {
            part: f"open ({self._side(value)})" if np.isinf(value) else f"{value:.{4 if value < 1e4 else 8}g}"
            for part, value in row.items()
            if part in _PARTS
        }
        return row | {"quantile": f"{self.quantile:g}"} | texts

    def _side(self, value: float) -> str:
        return f"after {self.span[1]:g}" if value > 0 else f"by {self.span[0]:g}"


def quantiles_of(label: str, curve: Any, asked: list[float]) -> list[Quantile]:
    """The quantiles of a curve that was evaluated on the `search_grid`. With competing risks it has a row per cause."""
    found, span = [], (float(curve.t[0]), float(curve.t[-1]))
    for k in range(len(np.atleast_2d(curve.estimate))):
        of: dict[str, str | int] = {"curve": label} if label else {"cause": k + 1} if curve.estimate.ndim == 2 else {}
        rows: list[Any] = [x if x is None else np.atleast_2d(x)[k] for x in (curve.estimate, curve.lower, curve.upper)]
        found += [Quantile(of, p, *invert(curve.t, rows[0], rows[1], rows[2], p), span) for p in asked]
    return found
