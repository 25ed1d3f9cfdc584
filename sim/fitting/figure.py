"""The figure of a fit: the data, the MLE, and one estimate with its band."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.common.types import Floats
from estimators.steps import StepFunction

#: Indices into the palette.
_COLOURS = (0, 3, 2, 4, 1, 7, 8, 5)
_MOST_TICKS = 400
_CROSS: dict[str, Any] = {"marker": "x", "markersize": 7, "linestyle": "", "color": "black", "zorder": 4}


@dataclass(frozen=True, eq=False)
class Trace:
    """One curve on a fine grid, in the panel with this title."""

    panel: str
    label: str
    t: Floats
    estimate: Floats
    lower: Floats | None
    upper: Floats | None
    mle: StepFunction | None
    #: Three rows: the mean time, the share of positives and the size of each bin.
    binned: Floats | None
    #: The times at which the interval may miss too often.
    marked: Floats | None = None


@dataclass(frozen=True, eq=False)
class Picture:
    traces: list[Trace]
    x_label: str
    y_label: str
    band_label: str
    #: The observed times, which are drawn as ticks if there are no binned shares to show.
    rug: Floats | None


def binned(time: Floats, positives: Floats, total: Floats) -> Floats:
    """Bins of about equal size, which keep tied subjects together."""
    before = np.cumsum(total) - total
    which = np.unique(before * min(max(round(total.sum() ** 0.45), 1), 40) // total.sum(), return_inverse=True)[1]
    which = np.arange(time.size) if time.size <= 30 and np.median(total) >= 5 else which
    sizes = np.bincount(which, total)
    return np.array([np.bincount(which, time * total) / sizes, np.bincount(which, positives) / sizes, sizes])


def draw(pictures: dict[str, Picture], ax: Any) -> Any:
    """Groups share a panel, unless each has several curves of its own."""
    # Imported here, so that a fit that draws nothing does not wait for matplotlib and xarray.
    from matplotlib.lines import Line2D

    from sim.analysis.figures.panels import Panels
    from sim.analysis.figures.style import PALETTE, literal

    first = next(iter(pictures.values()))
    placed = [
        (group, trace.label, trace) if trace.label else (trace.panel, group, trace)
        for group, picture in pictures.items()
        for trace in picture.traces
    ]
    titles = list(dict.fromkeys(title for title, _, _ in placed))
    labels = list(dict.fromkeys(label for _, label, _ in placed))
    panels = Panels(titles, ax, share=False)
    for title, label, trace in placed:
        _draw_trace(
            panels.axes[titles.index(title)],
            trace,
            literal(label),
            PALETTE[_COLOURS[labels.index(label) % len(_COLOURS)]],
        )
    rugs = [picture.rug for picture in pictures.values() if picture.rug is not None]
    for title, axes in zip(titles, panels.axes, strict=True):
        _set_height(axes, [trace for own, _, trace in placed if own == title])
        if rugs:
            own = pictures[title].rug if title in pictures and title else None
            ticks = np.unique(np.concatenate(rugs) if own is None else own)
            ticks = ticks[ticks <= max(trace.t[-1] for *_, trace in placed)]
            style: dict[str, Any] = {"marker": "|", "markersize": 7, "linestyle": "", "color": "0.3", "alpha": 0.5}
            shown = ticks[:: ticks.size // _MOST_TICKS + 1]
            axes.plot(shown, 0 * shown + 0.012, transform=axes.get_xaxis_transform(), label="observed times", **style)
    example, key = first.traces[0], panels.axes[0]
    if example.mle is not None:
        key.add_line(Line2D([], [], color="0.25", linewidth=0.8, label="MLE"))
    if example.binned is not None:
        key.add_line(Line2D([], [], color="0.45", marker="o", markersize=4, linestyle="", label="pooled shares"))
    if example.lower is not None:
        colour = PALETTE[_COLOURS[0]] if labels == [""] else "0.4"
        key.fill_between([], [], [], color=colour, alpha=0.2, linewidth=0, label=first.band_label)
    if any(trace.marked is not None for *_, trace in placed):
        key.add_line(Line2D([], [], label="may miss too often", **_CROSS))
    panels.label(first.x_label, first.y_label)
    found = panels.finish(None)
    return found[0] if len(found) == 1 else np.array(found)


def _draw_trace(axes: Any, trace: Trace, label: str, colour: str) -> None:
    t = trace.t
    if trace.lower is not None and trace.upper is not None:
        upper = np.where(np.isfinite(trace.upper), trace.upper, 1e3 * (trace.estimate.max() or 1))
        axes.fill_between(t, trace.lower, upper, color=colour, alpha=0.2, linewidth=0)
    axes.plot(
        t,
        trace.estimate,
        color=colour,
        linewidth=2,
        label=f" {label}" if label.startswith("_") else label or "estimate",
        zorder=3,
    )
    if trace.marked is not None:
        axes.plot(trace.marked, np.interp(trace.marked, t, trace.estimate), **_CROSS)
    if trace.mle is not None:
        x = np.concatenate(([t[0]], trace.mle.times[(trace.mle.times > t[0]) & (trace.mle.times < t[-1])], [t[-1]]))
        axes.step(x, trace.mle(x), where="post", color=colour if label else "0.25", linewidth=0.8)
    if trace.binned is not None:
        time, share, size = trace.binned
        axes.scatter(time, share, 8 + 22 * size / size.max(), colour if label else "0.45", alpha=0.7, linewidths=0)


def _set_height(axes: Any, traces: list[Trace]) -> None:
    """Set the y-axis. A limit that becomes huge where the data end is cut off, so that the rest stays readable."""
    tops = []
    for trace in traces:
        upper = trace.estimate if trace.upper is None else trace.upper
        finite = upper[np.isfinite(upper)]
        typical = min(finite.max(), 1.5 * np.quantile(finite, 0.85)) if finite.size else 0
        tops += [typical, trace.estimate[np.isfinite(trace.estimate)].max(initial=0) if trace.mle else 0]
        tops += [] if trace.binned is None else [trace.binned[1].max()]
    top = max(tops) or 1
    axes.set_ylim(-0.03 * top, 1.03 * top)
