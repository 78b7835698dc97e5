"""Correlations of residuals, against the band that white residuals would keep to."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import control as ct
import numpy as np
from matplotlib.ticker import MaxNLocator

from .._linalg.arrays import Array
from .axes import axes_grid, control_plot, plain_text

_MOST_IN_LEGEND = 6


class Panel(NamedTuple):
    """One column of the plot. `values` is indexed as (lag, residual, partner)."""

    heading: str
    lags: Array
    values: Array
    partners: Sequence[str]


def plot_correlations(
    panels: Sequence[Panel],
    names: Sequence[str],
    bands: Array,
    lag_unit: str,
    ax: Any,
    title: str | None,
    **style: Any,
) -> ct.ControlPlot:
    """A row for each residual in `names`, a column for each panel, a colour for each partner."""
    axes = axes_grid(ax, len(names), len(panels), sharex="col", sharey=True)
    lines = []
    for (row, column), axis in np.ndenumerate(axes):
        heading, lags, values, partners = panels[column]
        axis.axhspan(-bands[row], bands[row], color="0.88", zorder=0)
        axis.axhline(0, color="0.4", linewidth=0.6)
        drawn = []
        for index, partner in enumerate(partners):
            positions = lags + 0.6 * ((index + 0.5) / len(partners) - 0.5)
            options = {"marker": ".", "linestyle": "", "label": plain_text(partner), **style}
            drawn += axis.plot(positions, values[:, row, index], **options)
            axis.vlines(positions, 0, values[:, row, index], drawn[-1].get_color(), linewidth=0.8)
        lines.append(drawn)
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        if row == 0:
            axis.set_title(heading, fontsize="medium")
            if 1 < len(partners) <= _MOST_IN_LEGEND:
                axis.legend(fontsize="small", ncols=min(len(partners), 3))
        if row == len(names) - 1:
            axis.set_xlabel(f"Lag [{'samples' if column else lag_unit}]")
        if column == 0:
            axis.set_ylabel(plain_text(names[row]))
    return control_plot(axes, lines, title)
