"""Fit the squared magnitude of a minimum-phase filter to a table, by least squares on logarithms.

The filter is a gain times a ratio of products of sections s^2 + 2 zeta w s + w^2 and s + w. The
unknowns are the logarithms of the gain and of each w and zeta. So every iterate is stable and
minimum phase, its spectrum is nonnegative, and no dynamic range is too wide to evaluate.

A frequency is held as a ratio `sine / cosine`. In discrete time that is tan(omega dt / 2), which
the bilinear map turns into the same problem, with the Nyquist frequency at infinity.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import EPS, Array
from ..._linalg.tolerances import ROUNDING
from ..._systems.system import System

# The relative misfit that no longer pays for moving a pole out of a table's sight. Without it, the
# pole of 1 / omega^2 would run onto the stability boundary.
TABLE_RESOLUTION = 1e-6
# The most steps of a table's fit, and the relative gain at which it stops: enough to compare
# orders, and then to settle the chosen one.
TABLE_SEARCH_EFFORT, TABLE_FINAL_EFFORT = (40, 1e-3), (200, 1e-6)


class LogTable(NamedTuple):
    """The logarithms of a spectrum, at rising frequencies. Some are only upper bounds."""

    sine: Array
    cosine: Array
    levels: Array
    is_bound: Array

    @property
    def grid(self) -> Array:
        """The logarithms of the distinct frequencies, without zero and infinity."""
        inner = (self.sine > 0) & (self.cosine > 0)
        return np.unique(np.log(self.sine[inner] / self.cosine[inner]))

    def errors(self, levels: Array) -> Array:
        """How far `levels` lie above the table."""
        errors = levels - self.levels
        return np.where(self.is_bound, np.maximum(errors, 0), errors)


class Sections(NamedTuple):
    """A filter, and its errors on the table.

    `zeros` and `poles` hold (log w, log zeta) for each section of order 2, and then the log w of
    a section of order 1 if their number is odd.
    """

    gain: float
    zeros: Array
    poles: Array
    errors: Array

    @property
    def rms(self) -> float:
        """The root mean square of the errors."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def unknowns(self) -> int:
        """The number of fitted parameters."""
        return 1 + len(self.zeros) + len(self.poles)


def fits_by_order(table: LogTable) -> Iterator[Sections]:
    """Fits with as many zeros as poles, of order 0, 1, 2, ...

    The problem has local minima, so each order is the best of three starts: the fits of the two
    orders below with a section added, and a linear fit that owes nothing to them.
    """
    fits = [refined(table, np.zeros(0), np.zeros(0))]
    for order in count(1):
        yield fits[-1]
        starts = [_extended(table, fits[-added], added) for added in (1, 2) if added <= order]
        starts.append(_vector_fit(table, fits[-1]))
        fits.append(min((refined(table, *start) for start in starts), key=lambda fit: fit.rms))


def without_top_zero(table: LogTable, fit: Sections) -> Sections:
    """The fit with one zero less, which falls faster above the table."""
    zeros = _roots(fit.zeros)
    zeros = zeros[np.argsort(np.abs(zeros))]
    if zeros[-1].imag:
        zeros[-2] = -np.abs(zeros[-2])
    return refined(table, zeros[:-1], _roots(fit.poles))


def polished(table: LogTable, fit: Sections) -> Sections:
    """The fit, iterated for longer than the search for an order can afford."""
    return refined(table, _roots(fit.zeros), _roots(fit.poles), TABLE_FINAL_EFFORT)


def refined(
    table: LogTable, zeros: Array, poles: Array, effort: tuple[int, float] = TABLE_SEARCH_EFFORT
) -> Sections:
    """The nearest minimum to these roots, by Levenberg and Marquardt's method.

    SciPy's cannot cap each step, and lets the roots of a table of ten decades run to overflow.
    """
    (steps, progress), grid, split = effort, table.grid, 1 + len(zeros)
    x = np.r_[0.0, _parameters(zeros), _parameters(poles)]
    levels = _levels(table, x[0], x[1:split], x[split:])[0]
    x[0] = np.mean((table.levels - levels)[~table.is_bound])

    def linearized(x: Array) -> tuple[float, Array, Array]:
        levels, slopes = _levels(table, x[0], x[1:split], x[split:])
        errors = table.errors(levels)
        slopes[:, table.is_bound & (errors == 0)] = 0
        excess, directions = _unresolved(x[split:], grid)
        # An unresolved pole costs in proportion to the misfit, so exact data can still place it.
        variance = np.mean(errors**2) + TABLE_RESOLUTION**2
        penalty = np.hstack([np.zeros((len(excess), split)), directions])
        return (
            variance * (len(errors) + excess @ excess),
            slopes @ errors + variance * excess @ penalty,
            slopes @ slopes.T + variance * penalty.T @ penalty,
        )

    cost, gradient, curvature = linearized(x)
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
    errors = table.errors(_levels(table, x[0], x[1:split], x[split:])[0])
    return Sections(x[0], x[1:split], x[split:], errors)


def _levels(table: LogTable, gain: float, zeros: Array, poles: Array) -> tuple[Array, Array]:
    """The logarithm of the spectrum, and a row of derivatives for each unknown."""
    above, rising = _log_powers(table, zeros)
    below, falling = _log_powers(table, poles)
    slopes = np.vstack([np.ones(len(table.levels)), rising, -falling])
    return gain + above.sum(axis=0) - below.sum(axis=0), slopes


def _log_powers(table: LogTable, parameters: Array) -> tuple[Array, Array]:
    """For each section log(|section|^2 / w^order), and for each parameter the derivative."""
    pairs = len(parameters) // 2
    w, zeta = np.exp(parameters[::2, None]), np.exp(parameters[1::2, None])
    low, high = w * table.cosine**2, table.sine**2 / w
    powers, difference = low + high, low - high
    damped = (2 * zeta * table.sine * table.cosine) ** 2
    slopes = np.empty((len(parameters), len(table.levels)))
    slopes[::2] = difference
    slopes[: 2 * pairs : 2] *= 2 * powers[:pairs]
    powers[:pairs] = difference[:pairs] ** 2 + damped
    slopes[::2] /= powers
    slopes[1::2] = 2 * damped / powers[:pairs]
    return np.log(powers), slopes


def _unresolved(poles: Array, grid: Array) -> tuple[Array, Array]:
    """By how much poles lie outside the table or peak between its points, and the derivatives.

    The table says little about such poles, but they can hold most of the filter's variance.
    """
    unit = np.eye(len(poles))
    w, zeta = unit[::2], unit[1::2]
    spread = np.zeros_like(w)
    spread[: len(zeta)] = zeta * (poles[1::2, None] > 0)  # real roots lie near w zeta and w / zeta
    directions = np.vstack([w + spread, spread - w, -zeta])
    widths = _spacing(grid, poles[: 2 * len(zeta) : 2]) / 4
    limits = np.r_[np.full(len(w), grid[-1] + 1), np.full(len(w), 1 - grid[0]), -np.log(widths)]
    excess = directions @ poles - limits
    return excess[excess > 0], directions[excess > 0]


def _spacing(grid: Array, places: Array) -> Array:
    """The step of the grid at each place, up to 1."""
    if len(grid) < 2:
        return np.ones(len(places))
    return np.minimum(np.interp(places, (grid[1:] + grid[:-1]) / 2, np.diff(grid)), 1.0)


def _roots(parameters: Array) -> Array:
    w, zeta = np.exp(parameters[::2]), np.exp(parameters[1::2])
    ratio, paired = zeta + np.sqrt(zeta**2 - 1 + 0j), w[: len(zeta)]
    other = np.where(zeta < 1, ratio.conj(), 1 / ratio)
    return -np.r_[paired * ratio, paired * other, w[len(zeta) :]]


def _parameters(roots: Array) -> Array:
    """The sections of stable roots. Near real roots share one, so that they can turn complex."""
    upper, real = roots[roots.imag > 0], np.sort(np.log(-roots[roots.imag == 0].real))
    single = real[:0]
    if len(real) % 2:
        gaps = [np.diff(np.delete(real, i))[::2].sum() for i in range(0, len(real), 2)]
        alone = 2 * int(np.argmin(gaps))
        single, real = real[[alone]], np.delete(real, alone)
    w = np.r_[np.log(np.abs(upper)), (real[::2] + real[1::2]) / 2]
    zeta = np.r_[-upper.real / np.abs(upper), np.cosh((real[1::2] - real[::2]) / 2)]
    return np.r_[np.column_stack([w, np.log(zeta)]).ravel(), single]


def _extended(table: LogTable, fit: Sections, added: int) -> tuple[Array, Array]:
    """The roots of `fit`, and of the ratio of two trial sections that best explains its errors."""
    grid = table.grid
    places = np.linspace(grid[0] - 2, grid[-1] + 2, 40)
    if added == 1:
        trials = places[:, None]
        shapes = np.vstack([_log_powers(table, trial)[0] for trial in trials])
    else:
        worst = np.argsort(-np.abs(fit.errors))[:8]
        with np.errstate(divide="ignore"):
            peaks = np.log(table.sine[worst] / table.cosine[worst]).clip(grid[0], grid[-1])
        places = np.r_[places[::2], grid[:: len(grid) // 16 + 1], peaks]
        dampings = np.linspace(np.log(_spacing(grid, places) / 2), 0, 5)
        trials = np.column_stack([np.tile(places, 5), dampings.ravel()])
        shapes = _log_powers(table, trials.ravel())[0]
    # What the present sections can absorb by moving a little does not count.
    slopes = _levels(table, *fit[:3])[1]
    curvature = slopes @ slopes.T
    ridge = np.diag(np.r_[0.0, np.full(len(slopes) - 1, fit.errors @ fit.errors)])
    ridge += ROUNDING * curvature.trace() * np.eye(len(slopes))
    shapes = np.vstack([shapes, fit.errors])
    overlap = slopes @ shapes.T
    gram = shapes @ shapes.T - overlap.T @ np.linalg.solve(curvature + ridge, overlap)
    sizes, pull = gram.diagonal()[:-1], 2 * gram[-1, :-1]
    costs = (sizes + pull)[:, None] + (sizes - pull) - 2 * gram[:-1, :-1]
    np.fill_diagonal(costs, np.inf)
    zero, pole = np.unravel_index(costs.argmin(), costs.shape)
    zeros, poles = np.r_[_roots(fit.zeros), _roots(trials[zero])], _roots(fit.poles)
    return zeros, np.r_[poles, _roots(trials[pole])]


def _vector_fit(table: LogTable, lower: Sections) -> tuple[Array, Array]:
    """Zeros and poles of one order more than `lower`, by vector fitting in the variable s^2.

    See Gustavsen and Semlyen (1999). It solves linear problems, and is exact for exact data.
    """
    grid, order = table.grid, len(lower.poles) + 1
    zeros = poles = -np.exp(np.linspace(grid[0], grid[-1], order + 2)[1:-1]) + 0j
    used = ~table.is_bound
    for _ in range(6):
        levels = _levels(table, 0.0, _parameters(zeros), _parameters(poles))[0]
        ratios = (table.levels - levels)[used] / 2
        ratios = np.exp((ratios - np.median(ratios)).clip(np.log(EPS), -np.log(EPS)))[:, None]
        # New numerator / old numerator = ratio^2 * new denominator / old denominator.
        above, below = (_fractions(table, roots)[used] for roots in (zeros, poles))
        rows = np.hstack([above / ratios, -below * ratios])
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        sizes = np.linalg.norm(rows, axis=0)
        weights = np.linalg.svd(np.linalg.qr(rows / sizes, mode="r"))[2][-1] / sizes
        zeros = _moved(zeros, weights[: order + 1], grid)
        poles = _moved(poles, weights[order + 1 :], grid)
    return zeros, poles


def _fractions(table: LogTable, roots: Array) -> Array:
    """A real basis of 1 and the fractions 1 / (s^2 - root^2), with a column for each."""
    sine, cosine = table.sine[:, None], table.cosine[:, None]
    fractions = -(cosine**2) / (sine**2 + (roots * cosine) ** 2)
    real = np.where(roots.imag < 0, fractions.imag, fractions.real)
    return np.column_stack([real, np.ones(len(real))])


def _moved(roots: Array, weights: Array, grid: Array) -> Array:
    """The stable roots of the combination of `_fractions` with these weights."""
    squares = roots**2
    A = np.diag(squares.real)
    upper, lower = (
        np.flatnonzero(side)[np.argsort(np.abs(roots[side]), kind="stable")]
        for side in (roots.imag > 0, roots.imag < 0)
    )
    A[upper, lower], A[lower, upper] = squares[upper].imag, squares[lower].imag
    constant = weights[-1] or EPS
    squares = np.linalg.eigvals(A - np.outer(roots.imag >= 0, weights[:-1] / constant)) + 0j
    # A change of sign on the axis is no spectrum; a real root there keeps the asymptotes.
    moved = -np.sqrt(np.where(squares.imag == 0, np.abs(squares) + np.finfo(float).tiny, squares))
    sizes = np.abs(moved)
    return moved / sizes * sizes.clip(np.exp(grid[0] - 6), np.exp(grid[-1] + 6))


def cascade(fit: Sections) -> System:
    """The continuous-time filter, as its sections in series."""
    numerators, denominators = _polynomials(fit.zeros), _polynomials(fit.poles)
    order = len(fit.poles)
    A, B, C, D = np.zeros((order, order)), np.zeros(order), np.zeros(order), 1.0
    start, log_gain = 0, fit.gain / 2
    for position, (w, below) in enumerate(denominators):
        v, above = numerators[position] if position < len(numerators) else (w, np.ones(1))
        # In the variable s / w, and with a gain near 1 at the section's own frequency.
        size, degree = len(below) - 1, len(above) - 1
        above = np.r_[above * (w / v) ** np.arange(degree + 1), np.zeros(size - degree)]
        log_gain += np.log(above.max()) + (degree * np.log(v) - size * np.log(w)) / 2
        above /= above.max()
        last = start + size - 1
        A[last], B[last] = w * C, w * D
        A[start:last, last] = w
        A[last, start : last + 1] = -w * below[:-1]
        C, D = above[-1] * C, above[-1] * D
        C[start : last + 1] = above[:-1] - above[-1] * below[:-1]
        start += size
    gain = np.exp(log_gain)
    # Reversed, A is block upper triangular, and its poles can be read off over any range.
    return System(A[::-1, ::-1], B[::-1, None], gain * C[None, ::-1], np.array([[gain * D]]), False)


def _polynomials(parameters: Array) -> list[tuple[float, Array]]:
    """Each section's w and coefficients in rising powers of s / w; the one of order 1 is last."""
    w, zeta = np.exp(parameters[::2]), np.exp(parameters[1::2])
    pairs = [(w[i], np.array([1, 2 * zeta[i], 1])) for i in np.argsort(w[: len(zeta)])]
    return pairs + [(single, np.ones(2)) for single in w[len(zeta) :]]
