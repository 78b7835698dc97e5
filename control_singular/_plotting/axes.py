"""Axes and return values in python-control's manner."""

from collections.abc import Sequence
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np

from .._linalg.arrays import Array


def axes_grid(ax: Any, rows: int, columns: int = 1, **options: Any) -> Array:
    """The user's `ax` as a (rows, columns) array, or the axes of a new figure."""
    if ax is None:
        width, height = plt.rcParams["figure.figsize"]
        options.setdefault("figsize", (max(width, 2.2 * columns), max(height, 1.3 * rows)))
        return plt.subplots(rows, columns, squeeze=False, layout="constrained", **options)[1]
    axes = np.array(ax, dtype=object)
    if axes.size != rows * columns:
        raise ValueError(f"ax must hold {rows} x {columns} axes for this plot; got {axes.size}")
    return axes.reshape(rows, columns)


def plain_text(name: str) -> str:
    """A signal's name for a label, with its dollar signs kept from opening a formula."""
    return name.replace("$", r"\$")


def control_plot(axes: Array, lines: Sequence[list[Any]], title: str | None) -> ct.ControlPlot:
    """Wrap up a plot, given one list of lines for each of the `axes`, row by row."""
    grid = np.empty(axes.size, dtype=object)
    for position, drawn in enumerate(lines):
        grid[position] = drawn
    figure = axes[0, 0].figure
    if title:
        figure.suptitle(title)
    legends = np.array([axis.get_legend() for axis in axes.flat], dtype=object)
    return ct.ControlPlot(grid.reshape(axes.shape), axes, figure, legends.reshape(axes.shape))
