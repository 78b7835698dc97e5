"""Plots of structure: zeros in the complex plane, and singular values cut by a choice of rank."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import control as ct
import numpy as np
from matplotlib.ticker import MaxNLocator

from .._linalg.arrays import EPS, Array, largest
from .axes import axes_grid, control_plot

_STYLES = (
    {"color": "C0", "markersize": 12, "markerfacecolor": "none", "markeredgewidth": 1.5},
    {"color": "C1", "markersize": 6},
)


class ZeroSet(NamedTuple):
    """The `finite` zeros of one system, and how many it has at infinity."""

    label: str
    finite: Array
    infinite: int


def plot_zeros(
    sets: Sequence[ZeroSet], discrete: bool, ax: Any, title: str | None
) -> ct.ControlPlot:
    """Draw one or two sets of zeros. Those at infinity lie past a break in the real axis."""
    axes = axes_grid(ax, 1)
    axis = axes[0, 0]
    reach = max(largest(*(zeros.finite for zeros in sets)), float(discrete)) or 1.0
    edge, infinity = 1.2 * reach, 1.5 * reach
    turn = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    boundary = turn if discrete else np.array([-1j, 1j]) * edge
    axis.plot(boundary.real, boundary.imag, color="0.4", linewidth=1)
    axis.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    axis.set(xlabel="Real", ylabel="Imaginary")
    if any(zeros.infinite for zeros in sets):
        _add_margin(axis, edge, infinity)
    lines = []
    for zeros, style, offset in zip(sets, _STYLES, (8, -14), strict=False):
        points = np.concatenate([zeros.finite, np.full(zeros.infinite, infinity)])
        lines += axis.plot(points.real, points.imag, "o", label=zeros.label, **style)
        for point, count in Counter(np.round(points / reach, 3)).items():
            if count > 1:
                where = reach * point.real, reach * point.imag
                options = {"textcoords": "offset points", "color": style["color"]}
                axis.annotate(str(count), where, xytext=(7, offset), **options)
    if len(sets) > 1:
        axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return control_plot(axes, [lines], title)


def _add_margin(axis: Any, edge: float, infinity: float) -> None:
    """Break the real axis at `edge`, and mark the place that stands for infinity."""
    ticks = [x for x in MaxNLocator(5).tick_values(-edge, edge) if abs(x) < 0.95 * edge]
    labels = [f"{x:g}".replace("-", "\N{MINUS SIGN}") for x in ticks]
    axis.set_xticks([*ticks, infinity], [*labels, r"$\infty$"])
    axis.set_xlim(-edge, 2 * infinity - edge)
    axis.axvspan(edge, 2 * infinity - edge, color="0.92", linewidth=0, zorder=0)
    for height in (0, 1):
        options = {"ha": "center", "va": "center", "transform": axis.get_xaxis_transform()}
        axis.text(edge, height, "//", **options)


def plot_choices(
    choices: Sequence[tuple[str, str, Array, int]], ax: Any, title: str | None, **style: Any
) -> ct.ControlPlot:
    """One panel for each (x label, y label, values, number kept). Dropped values are hollow."""
    axes = axes_grid(ax, 1, len(choices))
    lines = []
    for axis, (counting, measure, values, kept) in zip(axes[0], choices, strict=True):
        positions, heights = np.arange(1, len(values) + 1), np.maximum(values, EPS)
        options = {"marker": "o", "linestyle": "", **style}
        drawn = axis.semilogy(positions[:kept], heights[:kept], **{"label": "kept", **options})
        options.update(color=drawn[0].get_color(), markerfacecolor="none", label="dropped")
        drawn += axis.semilogy(positions[kept:], heights[kept:], **options)
        axis.set(xlabel=counting, ylabel=measure, xlim=(0.5, max(len(values), 1) + 0.5))
        axis.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axis.grid(True, alpha=0.3)
        lines.append(drawn)
    axes[0, 0].legend()
    return control_plot(axes, lines, title)
