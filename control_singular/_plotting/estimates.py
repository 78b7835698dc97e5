"""Estimates over time, with confidence bands."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import control as ct
import numpy as np
from matplotlib.dates import AutoDateFormatter, ConciseDateFormatter
from scipy.special import ndtri

from .._linalg.arrays import Array
from .axes import axes_grid, control_plot, plain_text

_READINGS: dict[str, Any] = {"color": "0.3", "markersize": 3}


def time_axis(index: Any, time: Array) -> tuple[Any, str]:
    """What to plot against, and its label: a pandas `index` of dates or numbers, or else `time`."""
    if index is not None:
        index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
        if index.dtype.kind in "Mfiu":
            return index, str(index.name or "Time")
    return time, "Time"


class Estimates(NamedTuple):
    """One signal over a record. An output has `readings`, and those that the gate `rejected`."""

    name: str
    values: Array
    deviations: Array
    readings: Array | None = None
    rejected: Array | None = None


def plot_estimates(
    time: Any,
    time_label: str,
    traces: Sequence[Estimates],
    estimate: str,
    confidence: float,
    ax: Any,
    title: str | None,
    style: dict[str, Any],
) -> ct.ControlPlot:
    """One axis for each trace. Samples with infinite variance are left blank."""
    width = _band_width(confidence)
    if not traces:
        raise ValueError("there are no states to plot")
    axes = axes_grid(ax, len(traces), sharex=True)
    style = {"label": f"{estimate}, with {100 * confidence:g}% band", **style}
    lines = []
    for axis, (name, value, deviation, readings, rejected) in zip(axes[:, 0], traces, strict=True):
        value, reach = np.where(np.isfinite(deviation), value, np.nan), width * deviation
        earlier = axis.dataLim.frozen()
        lines.append(_draw_band(axis, name, time, value, reach, style))
        shown = [] if readings is None else [readings]
        if readings is not None:
            lines[-1] += axis.plot(time, readings, ".", label="readings", zorder=1.9, **_READINGS)
        start = _end_of_transient(value, reach)
        if start:
            kept = np.concatenate([(value - reach)[start:], (value + reach)[start:], *shown])
            axis.dataLim.intervaly = (
                np.nanmin(kept, initial=earlier.y0),
                np.nanmax(kept, initial=earlier.y1),
            )
            axis.autoscale_view()
        if rejected is not None and not np.isnan(rejected).all():
            lines[-1] += _draw_rejected(axis, time, rejected)
    _label_time(axes, time, time_label)
    return control_plot(axes, lines, title)


class Trace(NamedTuple):
    """One signal's forecast, and the readings or estimates that came before it."""

    name: str
    values: Array
    deviations: Array
    past: Array
    is_read: bool


def plot_forecast(
    past_time: Any,
    time: Any,
    time_label: str,
    traces: Sequence[Trace],
    confidence: float,
    ax: Any,
    title: str | None,
    style: dict[str, Any],
) -> ct.ControlPlot:
    """One axis for each trace."""
    width = _band_width(confidence)
    if not traces:
        raise ValueError("there are no signals to plot")
    axes = axes_grid(ax, len(traces), sharex=True)
    style = {"label": f"forecast, with {100 * confidence:g}% band", **style}
    lines = []
    for axis, trace in zip(axes[:, 0], traces, strict=True):
        values = np.where(np.isfinite(trace.deviations), trace.values, np.nan)
        drawn = _draw_band(axis, trace.name, time, values, width * trace.deviations, style)
        if len(past_time):
            form, label = (".", "readings") if trace.is_read else ("-", "estimate")
            drawn += axis.plot(past_time, trace.past, form, label=label, **_READINGS)
        lines.append(drawn)
    _label_time(axes, past_time, time_label)
    return control_plot(axes, lines, title)


def _band_width(confidence: Any) -> float:
    """The number of standard deviations to either side that hold this probability."""
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise ValueError(f"confidence must be a number between 0 and 1; got {confidence!r}")
    return float(ndtri((1 + float(confidence)) / 2))


def _draw_band(
    axis: Any, name: str, time: Any, value: Array, reach: Array, style: dict[str, Any]
) -> list[Any]:
    drawn = axis.plot(time, value, **({"marker": "o", **style} if len(time) == 1 else style))
    shade = {"color": drawn[0].get_color(), "alpha": 0.25}
    axis.fill_between(time, value - reach, value + reach, linewidth=6 * (len(time) == 1), **shade)
    if np.isnan(value).all():
        axis.text(0.5, 0.5, "infinite variance", ha="center", transform=axis.transAxes)
    axis.set_ylabel(plain_text(name))
    return list(drawn)


def _draw_rejected(axis: Any, time: Any, rejected: Array) -> list[Any]:
    """Crosses, at the edge for readings such as -9999 that would flatten the plot."""
    limits = axis.set_ylim(axis.get_ylim())
    at = np.clip(rejected, min(limits), max(limits))
    return list(axis.plot(time, at, "x", color="tab:red", clip_on=False, label="rejected"))


def _label_time(axes: Array, time: Any, label: str) -> None:
    """Label the time axis, with dates short enough not to overlap, and add the legend."""
    for axis in (each.xaxis for each in axes[:, 0]):
        if isinstance(axis.get_major_formatter(), AutoDateFormatter):
            zone = getattr(time, "tz", None)
            axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator(), tz=zone))
    axes[-1, 0].set_xlabel(plain_text(label))
    entries = {
        name: line
        for axis in axes[:, 0]
        for line, name in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    # Finding the best place is slow among many points.
    place = "best" if len(time) <= 10_000 else "upper right"
    axes[0, 0].legend(entries.values(), entries, loc=place)


def _end_of_transient(value: Array, reach: Array) -> int:
    """How many samples at the start have bands so wide that they would flatten the plot."""
    later = slice(len(value) // 4, None)
    if not np.isfinite(value[later]).all():
        return 0
    height = (value + reach)[later].max() - (value - reach)[later].min()
    wide = np.flatnonzero(np.isfinite(reach) & (reach > height))
    return int(wide[-1]) + 1 if height and len(wide) else 0
