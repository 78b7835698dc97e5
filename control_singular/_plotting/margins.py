"""The Bode diagram of a loop gain, with its margins and its sensitivity."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import MaxNLocator

from .._linalg.arrays import EPS, Array
from .axes import axes_grid, control_plot, plain_text

_GUIDE = {"color": "0.4", "linewidth": 0.8}


class LoopCurve(NamedTuple):
    """A loop's T = L / (1 + L) at the frequencies `omega`, and its margins as (frequency, size)."""

    name: str
    omega: Array
    T: Array
    gain_limits: list[tuple[float, float]]
    phase_margin: tuple[float, float]
    peak: float


def plot_margins(curves: Sequence[LoopCurve], ax: Any, title: str | None) -> ct.ControlPlot:
    """Draw each loop in a column, with its gain above its phase."""
    width, height = plt.rcParams["figure.figsize"]
    axes = axes_grid(
        ax, 2, len(curves), sharex="col", figsize=(max(width, 4 * len(curves)), height)
    )
    drawn = [_column(curve, *column) for curve, column in zip(curves, axes.T, strict=True)]
    axes[0, 0].set_ylabel("Magnitude (dB)")
    axes[1, 0].set_ylabel("Phase of L (degrees)")
    return control_plot(axes, [column[row] for row in (0, 1) for column in drawn], title)


def _column(curve: LoopCurve, top: Any, bottom: Any) -> tuple[list[Any], list[Any]]:
    omega, S = curve.omega, 1 - curve.T
    # At a pole or a zero of L on the boundary, the values are rounding and the curves have a gap.
    T, S = (np.where(np.abs(part) > 1e3 * EPS, part, np.nan) for part in (curve.T, S))
    above = top.semilogx(omega, _decibels(T) - _decibels(S), label="L")
    above += top.semilogx(omega, _decibels(S), "--", label=f"1 / (1 + L), peak {curve.peak:.3g}")
    for frequency, factor in curve.gain_limits:
        # A limit at zero or infinite frequency stands at the edge.
        where = np.clip([frequency] * 2, omega[0], omega[-1])
        style = {"color": "C3" if factor > 1 else "C4", "marker": "_", "clip_on": False}
        above += top.plot(where, [0, -_decibels(factor)], label=f"gain limit {factor:.3g}", **style)
    top.axhline(0, **_GUIDE)

    phase, (crossover, margin) = np.angle(T) - np.angle(S), curve.phase_margin
    known = np.isfinite(phase)
    # Over a pole on the boundary the phase drops by half a turn, and over a zero it rises.
    bias = np.r_[0, np.cumsum(np.sign(np.abs(T) - np.abs(S))[known][1:])][: known.sum()] / 10
    phase[known] = np.unwrap(phase[known] + bias) - bias
    phase = np.degrees(phase)
    if known.any():  # the turn in which the crossover, or else the first value, is nearest to -180
        anchor = np.interp(np.nan_to_num(crossover), omega[known], phase[known])
        phase -= 360 * np.ceil(anchor / 360 - (0 if crossover > 0 else 0.25))
    below = bottom.semilogx(omega, phase)
    if crossover > 0:
        ends = [-180, np.interp(crossover, omega, phase)]
        label = f"phase margin {margin:.3g}\N{DEGREE SIGN}"
        below += bottom.plot([crossover] * 2, ends, "_-", color="C2", label=label)
        bottom.legend(fontsize="small")
    lowest, highest = phase[known].min(initial=-180), phase[known].max(initial=-180)
    for critical in np.arange(np.ceil((lowest + 180) / 360) * 360 - 180, highest + 1, 360):
        bottom.axhline(critical, **_GUIDE)
    bottom.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 1.5, 3, 4.5, 9, 10]))
    bottom.set(xlabel="Frequency (rad/s)", xlim=(omega[0], omega[-1]))
    top.set(title=plain_text(curve.name), xlim=(omega[0], omega[-1]))
    top.legend(fontsize="small")
    for axis in (top, bottom):
        axis.grid(True, alpha=0.3)
    return above, below


def _decibels(values: Any) -> Array:
    return 20 * np.log10(np.abs(values))
