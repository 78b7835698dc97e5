"""Fit the squared magnitude of a minimum-phase filter to a table, by least squares on logarithms.

The filter is a gain times a ratio of products of sections s^2 + 2 zeta w s + w^2 and s + w. The
unknowns are the logarithms of the gain and of each w and zeta. So every iterate is stable and
minimum phase, its spectrum is nonnegative, and no dynamic range is too wide to evaluate.
"""

from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np

from ..._linalg.arrays import EPS, Array
from ..._linalg.tolerances import ROUNDING
from ..._systems.system import System
from .bands import Axis, Bands, log_grid
from .reading import DB, log_levels
from .search import (
    SEARCH_EFFORT,
    TABLE_EXACT_DB,
    Fit,
    ends_falling,
    independent,
    information,
    minimized,
    spacing,
)
from .vector_fit import VECTOR_FIT_MOVES, fractions, moved

# The logarithm of a ratio of powers is cut here, before the ratio overflows.
LARGEST_LEVEL = 300.0


class LogTable:
    """The logarithms of one signal's spectrum, some of which are only upper bounds, and its fits.

    The parameters of a fit are the logarithm of its gain, its zeros and its poles. Those two hold
    (log w, log zeta) for each section of order 2, and then the log w of a section of order 1 if
    their number is odd.
    """

    def __init__(self, axis: Axis, values: Array, dynamic_range: float | None) -> None:
        levels, is_bound = log_levels(values[:, 0, 0].real, dynamic_range)
        self.bounds, self.span = is_bound[:, None], np.ptp(levels)
        # If the table starts with an upper bound, that holds at lower frequencies too.
        self._below = 16 if is_bound[0] and axis.omega[0] else 0
        below = axis.omega[0] * np.linspace(0, 1, self._below, endpoint=False)
        self.sine, self.cosine = axis.warped(np.r_[below, axis.omega])
        self.levels = np.pad(levels, (self._below, 0), "edge")
        self.is_bound = np.pad(is_bound, (self._below, 0), "edge")
        self.grid = log_grid(self.sine, self.cosine)

    def errors(self, response: Array) -> Array:
        """How far a filter with this `response` at the table's frequencies lies above it."""
        levels = 2 * np.log(np.maximum(np.abs(response[:, 0, 0]), np.finfo(float).tiny))
        return self._excess(np.pad(levels, (self._below, 0)))[self._below :]

    def _excess(self, levels: Array) -> Array:
        errors = levels - self.levels
        return np.where(self.is_bound, np.maximum(errors, 0), errors)

    def fits(self) -> Iterator[Fit]:
        """Fits with as many zeros as poles, of order 0, 1, 2, ...

        The problem has local minima, so each order is the best of three starts: the fits of the
        two orders below with a section added, and a linear fit that owes nothing to them.
        """
        fits = [self._refined(np.zeros(0), np.zeros(0))]
        for order in count(1):
            yield fits[-1]
            starts = [_extended(self, fits[-added], added) for added in (1, 2) if added <= order]
            starts.append(_vector_fit(self, order))
            fits.append(min((self._refined(*start) for start in starts), key=lambda fit: fit.rms))

    def rolled_off(self, fit: Fit, bands: Bands | None) -> Fit:
        """The fit without the zeros that the table does not call for.

        Unless it is exact, the fit to a table that ends falling gives up one zero even at a price.
        """
        falls = ends_falling(self.sine, self.levels + fit.errors) or self.is_bound[-1]
        must_fall, residuals = falls and DB * fit.rms > TABLE_EXACT_DB, independent(fit)
        while len(zeros := _roots(fit.parameters[1])):
            zeros = zeros[np.argsort(np.abs(zeros))]
            if zeros[-1].imag:
                zeros[-2] = -np.abs(zeros[-2])
            fewer = self._refined(zeros[:-1], _roots(fit.parameters[2]), bands=bands)
            if not must_fall and information(fewer, residuals) > information(fit, residuals):
                break
            fit, must_fall = fewer, False
        return fit

    def polished(self, fit: Fit, effort: tuple[int, float], bands: Bands | None) -> Fit:
        """The fit, iterated further, and held to the powers in these `bands`."""
        _, zeros, poles = fit.parameters
        return self._refined(_roots(zeros), _roots(poles), effort, bands)

    def system(self, fit: Fit) -> System:
        """The filter, in the variable of the fit."""
        return _cascade(*fit.parameters)

    def _refined(
        self,
        zeros: Array,
        poles: Array,
        effort: tuple[int, float] = SEARCH_EFFORT,
        bands: Bands | None = None,
    ) -> Fit:
        """The fit that is nearest to these roots."""
        splits, axis = [1, 1 + len(zeros)], (self.sine, self.cosine)
        x = np.r_[0.0, _parameters(zeros), _parameters(poles)]
        x[0] = np.mean((self.levels - _levels(*axis, *np.split(x, splits))[0])[~self.is_bound])

        def terms(x: Array) -> tuple[Array, Array, Array, Array]:
            parameters = np.split(x, splits)
            levels, slopes = _levels(*axis, *parameters)
            errors = self._excess(levels)
            slopes[:, self.is_bound & (errors == 0)] = 0
            if bands:
                more = bands.residuals(_roots(parameters[2]), partial(_powers, parameters))
                errors, slopes = np.r_[errors, more[0]], np.hstack([slopes, more[1]])
            excess, directions = _unresolved(parameters[2], self.grid)
            return errors, slopes, excess, np.pad(directions.T, ((splits[1], 0), (0, 0)))

        parameters = tuple(np.split(minimized(terms, x, effort), splits))
        errors = self._excess(_levels(*axis, *parameters)[0])
        ratios = np.exp(-errors.clip(-LARGEST_LEVEL))
        return Fit(parameters, len(poles), len(x), 1, errors[None], errors, ratios)


def _powers(parameters: list[Array], sine: Array, cosine: Array) -> tuple[Array, Array]:
    """The spectrum and its derivatives, as `Bands` takes them."""
    levels, slopes = _levels(sine, cosine, *parameters)
    return np.exp(levels)[:, None], (np.exp(levels) * slopes).T[:, None]


def _levels(
    sine: Array, cosine: Array, gain: Array | float, zeros: Array, poles: Array
) -> tuple[Array, Array]:
    """The logarithm of the spectrum, and a row of derivatives for each unknown."""
    above, rising = _log_powers(sine, cosine, zeros)
    below, falling = _log_powers(sine, cosine, poles)
    slopes = np.vstack([np.ones(len(sine)), rising, -falling])
    return gain + above.sum(axis=0) - below.sum(axis=0), slopes


def _log_powers(sine: Array, cosine: Array, parameters: Array) -> tuple[Array, Array]:
    """For each section log(|section|^2 / w^order), and for each parameter the derivative."""
    pairs = len(parameters) // 2
    w, zeta = np.exp(parameters[::2, None]), np.exp(parameters[1::2, None])
    low, high = w * cosine**2, sine**2 / w
    powers, difference = low + high, low - high
    damped = (2 * zeta * sine * cosine) ** 2
    slopes = np.empty((len(parameters), len(sine)))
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
    widths = spacing(grid, poles[: 2 * len(zeta) : 2]) / 4
    limits = np.r_[np.full(len(w), grid[-1] + 1), np.full(len(w), 1 - grid[0]), -np.log(widths)]
    excess = directions @ poles - limits
    return excess[excess > 0], directions[excess > 0]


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


def _extended(table: LogTable, fit: Fit, added: int) -> tuple[Array, Array]:
    """The roots of `fit`, and of the ratio of two trial sections that best explains its errors."""
    grid = table.grid
    places = np.linspace(grid[0] - 2, grid[-1] + 2, 40)
    if added == 1:
        trials = places[:, None]
        shapes = np.vstack([_log_powers(table.sine, table.cosine, trial)[0] for trial in trials])
    else:
        worst = np.argsort(-np.abs(fit.errors))[:8]
        with np.errstate(divide="ignore"):
            peaks = np.log(table.sine[worst] / table.cosine[worst]).clip(grid[0], grid[-1])
        places = np.r_[places[::2], grid[:: len(grid) // 16 + 1], peaks]
        dampings = np.linspace(np.log(spacing(grid, places) / 2), 0, 5)
        trials = np.column_stack([np.tile(places, 5), dampings.ravel()])
        shapes = _log_powers(table.sine, table.cosine, trials.ravel())[0]
    # What the present sections can absorb by moving a little does not count.
    slopes = _levels(table.sine, table.cosine, *fit.parameters)[1]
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
    zeros, poles = np.r_[_roots(fit.parameters[1]), _roots(trials[zero])], _roots(fit.parameters[2])
    return zeros, np.r_[poles, _roots(trials[pole])]


def _vector_fit(table: LogTable, order: int) -> tuple[Array, Array]:
    """Zeros and poles of this order, by vector fitting of the numerator and the denominator."""
    grid = table.grid
    zeros = poles = -np.exp(np.linspace(grid[0], grid[-1], order + 2)[1:-1]) + 0j
    used = ~table.is_bound
    for _ in range(VECTOR_FIT_MOVES):
        levels = _levels(table.sine, table.cosine, 0.0, _parameters(zeros), _parameters(poles))[0]
        ratios = (table.levels - levels)[used] / 2
        ratios = np.exp((ratios - np.median(ratios)).clip(np.log(EPS), -np.log(EPS)))[:, None]
        # New numerator / old numerator = ratio^2 * new denominator / old denominator.
        above, below = (
            fractions(table.sine, table.cosine, roots)[used] for roots in (zeros, poles)
        )
        rows = np.hstack([above / ratios, -below * ratios])
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        sizes = np.linalg.norm(rows, axis=0)
        weights = np.linalg.svd(np.linalg.qr(rows / sizes, mode="r"))[2][-1] / sizes
        zeros = moved(zeros, weights[: order + 1], grid)
        poles = moved(poles, weights[order + 1 :], grid)
    return zeros, poles


def _cascade(log_power: Array, zeros: Array, poles: Array) -> System:
    """The continuous-time filter, as its sections in series."""
    numerators, denominators = _polynomials(zeros), _polynomials(poles)
    order = len(poles)
    A, B, C, D = np.zeros((order, order)), np.zeros(order), np.zeros(order), 1.0
    start, log_gain = 0, log_power[0] / 2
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
