"""The search for a fit to a table: least squares at each order, and the choice of the order."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import EPS, Array
from ..._linalg.tolerances import ROUNDING
from .reading import DB

# A fit to a tabulated spectrum needs no more states once it is this close, in dB: 3% in amplitude.
TABLE_CLOSE_DB = 0.25
# A misfit above this, in dB, comes with a warning unless the table's own scatter explains it.
TABLE_POOR_DB = 1.0
# A misfit or a scatter below this, in dB, is put down to the digits that the table was given with.
TABLE_EXACT_DB = 1e-3
# The range below the peak, in dB, that is fitted if the whole table cannot be: a millionth of the
# peak's power adds nothing to a variance.
TABLE_RANGE_DB = 60.0
# Errors count as scatter if the median of their fourth differences exceeds this multiple of their
# size. It is 5.6 for white noise, 3.3 behind a Hann window, and 0.35 for a ripple of 8 points.
TABLE_ROUGHNESS = 0.4
# No estimate scatters more than a raw periodogram: by 5.6 dB, or in a short table by up to this.
MOST_SCATTER_DB = 8.0
# A value is a feature, and no scatter, if it lies so many standard deviations and so many dB from
# the fit. The deviation is itself uncertain by a fifth in a short table.
OUTLIER_DEVIATIONS, OUTLIER_DB = 6.0, 2.0
# The relative misfit that no longer pays for moving a pole out of a table's sight. Without it, the
# pole of 1 / omega^2 would run onto the stability boundary.
TABLE_RESOLUTION = 1e-6
# The most steps of a table's fit, and the relative gain at which it stops: enough to compare
# orders, and then to settle the chosen one.
SEARCH_EFFORT, FINAL_EFFORT = (40, 1e-3), (200, 1e-6)
MOST_STATES = 30  # where the search for an order ends


class Fit(NamedTuple):
    """A filter with so many inputs as its `rank`, and how it lies against the table.

    `residuals` has a column for each frequency: the logarithm of the fit over the table, or the
    entries of that matrix. `errors` is its eigenvalue of the largest magnitude, and `ratios` is
    the table's power over the fit's.
    """

    parameters: tuple[Array, ...]
    order: int
    unknowns: int
    rank: int
    residuals: Array
    errors: Array
    ratios: Array

    @property
    def rms(self) -> float:
        """The root mean square of the residuals' lengths."""
        return float(np.linalg.norm(self.residuals) / np.sqrt(len(self.errors)))


class Selection(NamedTuple):
    """A fit, why its order was taken, and whether it follows the table as far as can be."""

    fit: Fit
    reason: str
    follows: bool


def minimized(
    terms: Callable[[Array], tuple[Array, Array, Array, Array]], x: Array, effort: tuple[int, float]
) -> Array:
    """The minimum nearest to x, by Levenberg and Marquardt's method.

    `terms` gives the residuals and a row of their derivatives for each unknown, and then the same
    for the excess of poles that the table does not resolve. SciPy's method cannot cap each step,
    and lets the roots of a table of ten decades run to overflow.
    """

    def linearized(x: Array) -> tuple[float, Array, Array]:
        residuals, slopes, excess, directions = terms(x)
        # An unresolved pole costs in proportion to the misfit, so exact data can still place it.
        variance = np.mean(residuals**2) + TABLE_RESOLUTION**2
        return (
            variance * (len(residuals) + excess @ excess),
            slopes @ residuals + variance * directions @ excess,
            slopes @ slopes.T + variance * directions @ directions.T,
        )

    (steps, progress), (cost, gradient, curvature) = effort, linearized(x)
    damping = cost / 10
    for _ in range(steps):
        ridge = damping + ROUNDING * curvature.trace()
        step = -np.linalg.solve(curvature + ridge * np.eye(len(x)), gradient)
        if -step @ gradient <= progress * cost and damping <= cost / 10:
            break
        step /= max(1.0, np.abs(step[1:]).max(initial=0.0) / 2)
        trial = linearized(x + step)
        if trial[0] < cost:
            x, damping = x + step, damping / 5 * trial[0] / cost
            cost, gradient, curvature = trial
        else:
            damping *= 8
    return x


def spacing(grid: Array, places: Array) -> Array:
    """The step of a logarithmic grid at each place, up to 1."""
    if len(grid) < 2:
        return np.ones(len(places))
    return np.minimum(np.interp(places, (grid[1:] + grid[:-1]) / 2, np.diff(grid)), 1.0)


def select(
    fits: Iterator[Fit], finished: Callable[[Fit], Fit], order: int | None, points: int
) -> Selection:
    """The fit of the given order, or of the least that leaves only a small misfit or scatter."""
    if order is not None:
        fit = finished(next(islice(fits, order, None)))
        # Too low an order is the user's choice, but no order should be spent on the far tails.
        return Selection(fit, "as given", DB * fit.rms <= TABLE_RANGE_DB / 6)
    most = min(MOST_STATES, max((points - 1) // 3, min((points - 1) // 2, 2)))
    tried = []
    for fit in islice(fits, most + 1):
        tried.append(fit)
        count = independent(fit)
        best = min(tried, key=lambda fit: information(fit, count))
        # A tone takes only a few values, so fitting it may not pay by that criterion.
        later = tried[best.order :]
        best = min(later, key=lambda fit: (_has_outliers(fit), information(fit, count)))
        # Two more resonances must have been tried, unless there is nothing left for them to fit.
        has_ended = fit.order >= min(best.order + 4, most) or _is_close(fit)
        if has_ended and best is not fit and is_scatter(best):
            return Selection(finished(best), "more states would only follow the scatter", True)
        if _is_close(fit) and _is_close(close := finished(fit)):
            return Selection(close, f"the least that comes within {TABLE_CLOSE_DB:g} dB", True)
    return Selection(finished(best), f"the best up to {most}", False)


def _is_close(fit: Fit) -> bool:
    return bool(DB * np.abs(fit.errors).max() <= TABLE_CLOSE_DB)


def is_scatter(fit: Fit) -> bool:
    """Whether the errors are noise.

    A smooth misfit has small differences, and changes sign about once for each unknown.
    """
    residuals = fit.residuals[:, fit.errors != 0]
    turns = np.count_nonzero(np.diff(np.sign(residuals[np.sum(residuals**2, axis=1).argmax()])))
    if turns <= min(fit.unknowns, 2 * fit.order + 1) + 3 or _has_outliers(fit):
        return False
    roughness = np.median(np.linalg.norm(np.diff(residuals, 4), axis=0))
    return bool(roughness > TABLE_ROUGHNESS * fit.rms and DB * fit.rms < MOST_SCATTER_DB * fit.rank)


def _noise_bounds(rows: Array) -> tuple[float, float]:
    """The most that the deviation of the scatter in `rows`, and its correlation length, can be.

    They are read from second and fourth differences, which a smooth misfit does not change. The
    factors hold from white noise to a window with any zero padding.
    """
    if rows.shape[1] < 16:
        return np.inf, np.inf
    second, fourth = (np.median(np.linalg.norm(np.diff(rows, k), axis=0)) for k in (2, 4))
    return (
        (5 * second**2 / fourth, 6 * np.sqrt(second / fourth))
        if second and fourth
        else (0.0, np.inf)
    )


def _has_outliers(fit: Fit) -> bool:
    """Whether a few values, such as those around a tone, stand out from the scatter of the rest.

    The cube root of an estimated power is nearly normal, however few segments it averages.
    """
    roots = np.cbrt(fit.ratios[fit.errors != 0])[1:-1]
    if len(roots) < 16:
        return False
    centre = np.median(roots)
    offsets = np.abs(roots - centre)
    deviation = min(1.48 * np.median(offsets), _noise_bounds(roots[None])[0])
    is_large = np.abs(np.log(roots / centre + EPS)) * 3 * DB > OUTLIER_DB
    return bool((is_large & (offsets > OUTLIER_DEVIATIONS * deviation)).any())


def independent(fit: Fit) -> float:
    """How many of the residuals count. A window ties the bins of an estimate together."""
    residuals, length = fit.residuals, 1.0
    for lag in range(1, int(np.sqrt(len(fit.errors)))):
        product = np.sum(residuals[:, lag:] * residuals[:, :-lag])
        if product <= 0:
            break
        length += 2 * product / np.sum(residuals**2)
    return fit.rank**2 * len(fit.errors) / min(length, _noise_bounds(residuals)[1])


def information(fit: Fit, count: float) -> float:
    """Schwarz's criterion for `count` independent residuals, with a correction for short tables."""
    numbers = len(fit.errors) * len(fit.residuals)
    penalty = fit.unknowns * np.log(len(fit.errors)) * numbers / max(numbers - fit.unknowns, 1)
    return float(2 * count * np.log(fit.rms + TABLE_EXACT_DB / DB) + penalty)


def ends_falling(frequencies: Array, levels: Array) -> Array:
    """Whether the `levels`, along their last axis, fall faster than 1 / omega in the top octave.

    Such a table stands for a signal of finite variance.
    """
    top = max(np.searchsorted(frequencies, frequencies[-1] / 2, side="right") - 1, 0)
    top = min(top, np.searchsorted(frequencies, frequencies[-1]) - 1)
    drop = np.exp(levels[..., -1] - levels[..., top:].max(axis=-1))
    return drop * frequencies[-1] < frequencies[top]
