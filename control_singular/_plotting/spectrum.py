"""The eigenvalues of a spectral density against frequency."""

from typing import Any

import control as ct
import numpy as np

from .._errors import counted
from .._linalg.arrays import Array, largest
from .axes import axes_grid, control_plot


def plot_spectrum(
    omega: Array,
    values: Array,
    rank: int,
    dt: Any,
    ax: Any,
    title: str | None,
    options: dict[str, Any],
    table: tuple[Array, Array] | None = None,
) -> ct.ControlPlot:
    """Draw the `rank` eigenvalues of `values`, as (frequencies, m, m), that are not zero."""
    axes = axes_grid(ax, 1)
    axis, size = axes[0, 0], values.shape[1]
    eigenvalues = np.linalg.eigvalsh(values)
    strongest = np.argsort(-np.abs(eigenvalues), axis=1)[:, :rank]
    curves = np.sort(np.take_along_axis(eigenvalues, strongest, axis=1), axis=1)[:, ::-1]
    lines = []
    if table is not None and size == 1:
        options = {"label": "fit", **options}
    for number, curve in enumerate(curves.T, start=1):
        label = f"eigenvalue {number}" if size > 1 else None
        lines += axis.plot(omega, curve, **{"label": label, **options})
    if table is not None:
        shown = (table[0] >= omega.min()) & (table[0] <= omega.max())
        matrices = np.moveaxis(table[1].reshape(size, size, -1), 2, 0)[shown]
        dots = np.linalg.eigvalsh(matrices)[:, -rank:]
        frequencies = np.repeat(table[0][shown], rank)
        lines += axis.plot(frequencies, dots.ravel(), ".", color="0.6", zorder=1, label="table")
    # A function that is no spectrum should show it, which a logarithmic axis would not.
    peak = largest(curves)
    if peak and curves.min() >= -1e-9 * peak:
        axis.set_yscale("log", nonpositive="mask")
        if axis.get_ylim()[0] < 1e-16 * peak:
            axis.set_ylim(1e-16 * peak, 5 * peak)
    else:
        axis.axhline(0.0, color="0.3", linewidth=0.8)
    if not dt and omega.min() > 0:
        axis.set_xscale("log")
        # With a single power of ten in view, the labels of the minor ticks would overlap.
        axis.tick_params(axis="x", which="minor", labelbottom=bool(omega.max() < 10 * omega.min()))
    axis.set_xlabel(f"Frequency [rad/{'sample' if dt is True else 's'}]")
    axis.set_ylabel("Spectral density")
    axis.grid(True, alpha=0.4)
    if size > 1:
        zero = f": {counted(size - rank, 'eigenvalue')} zero throughout" if rank < size else ""
        axis.legend(handles=lines[:8], title=f"rank {rank} of {size}{zero}")
    elif "label" in options:
        axis.legend()
    return control_plot(axes, [lines], title)
