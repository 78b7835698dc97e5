"""The course of a matrix iteration."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from matplotlib.ticker import MaxNLocator

from .._linalg.arrays import EPS, Array
from .axes import axes_grid, control_plot

_MOST_IN_LEGEND = 8


def plot_convergence(
    diagonals: Array,
    changes: Array,
    names: Sequence[str],
    ax: Any,
    title: str | None,
    **style: Any,
) -> ct.ControlPlot:
    """The `diagonals` (iterates, states) above, and the size of each step below."""
    axes = axes_grid(ax, 2, sharex=True)
    upper, lower = axes[:, 0]
    steps = np.arange(len(diagonals))
    style = {"marker": "." if len(steps) <= 60 else "", **style}
    entries = [
        upper.plot(steps, entry, **{**style, "label": name})[0]
        for entry, name in zip(diagonals.T, names, strict=True)
    ]
    # A step of exactly zero would drop off the logarithmic axis.
    sizes = lower.semilogy(steps[1:], np.maximum(changes, EPS), **style)
    upper.set_ylabel("Diagonal of the iterate")
    lower.set_ylabel("Relative change")
    lower.set_xlabel("Iteration")
    if 0 < len(upper.lines) <= _MOST_IN_LEGEND:
        upper.legend()
    if "label" in style:
        lower.legend()
    for axis in (upper, lower):
        axis.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        axis.grid(True, alpha=0.3)
    return control_plot(axes, [entries, sizes], title)
