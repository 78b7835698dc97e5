"""The minimum-phase factor of a spectrum of which no factor is known.

The route is `solve_popov`, which finds the spectrum's structure exactly. Where rounding swamps it,
the fallback is the factor of a slightly shifted spectrum, cut to the known rank. Either is checked
against the spectrum as given, and if need be refined by a fit to those values.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize

from ..._errors import NoSolutionError
from ..._linalg.arrays import EPS, Array, instability, largest, power_of_two
from ..._linalg.tolerances import (
    FACTOR_DEPTH,
    FACTOR_LOCAL_MISFIT,
    FACTOR_MISFIT,
    ROUNDING,
    USELESS_MISFIT,
)
from ..._systems.response import SchurResponse, frequency_of, on_boundary, telling_frequencies
from ..._systems.system import System
from ..._systems.zeros import ZERO_CONTRAST, zero_candidates
from ..allpass import input_normal, rotated, time_reversed
from ..flip import stable_zeros_flipped
from ..inner_outer import outer_factor
from ..verify import (
    Misfit,
    misplaced_zero,
    points_for,
    spectrum_misfit,
)
from .boundary import (
    Spectrum,
    data_accuracy,
    diagonals,
    in_units_of,
    normal_rank,
    normwise_spectrum,
    scale_causal,
)
from .popov import shifted_factor, solve_popov

# A factor that the rounding of its spectrum can move by more than this comes with a warning.
FACTOR_UNCERTAINTY = 1e-4
# Multiples of I that make a scaled spectrum regular, for a fit to start from. The least that the
# Riccati solver can handle is taken.
SPECTRUM_SHIFTS = (2e-15, 1e-13, 1e-11, 1e-8)
# A fit of a factor ends at this share of the misfit that the check allows, or at a step that
# gains less than this share.
SPECTRUM_FIT_GOAL = 1e-4
SPECTRUM_FIT_STALL = 1e-4

_MOST_STEPS = 100
# Beyond this many entries in the Jacobian, a step of the fit would take many seconds.
_MOST_ENTRIES = 10_000_000


class Extremal(NamedTuple):
    """A minimum-phase left factor.

    `X` is its state covariance, where the route gives that. `uncertainty` estimates the relative
    error that the data leave open, however small the `misfit`.
    """

    factor: System
    X: Array | None
    misfit: Misfit
    uncertainty: float


class _Table(NamedTuple):
    """A spectrum at some points of the boundary, with the errors of `Response`."""

    points: Array
    values: Array
    errors: Array

    def heights(self, discrete: bool) -> Array:
        """The frequencies; in discrete time, those of the bilinear transform."""
        return np.tan(np.abs(np.angle(self.points)) / 2) if discrete else self.points.imag

    def probes(self, discrete: bool) -> Array:
        """One of the `heights` in each octave, short of the Nyquist frequency."""
        probes = np.unique(power_of_two(self.heights(discrete)))
        return probes[probes <= 4] if discrete else probes

    def misfit(self, factor: System) -> Misfit:
        return spectrum_misfit(factor, lambda _: (self.values, self.errors), self.points)


def minimal_solution(spectrum: Spectrum, tol: float, *, keep_states: bool = False) -> Extremal:
    """The minimum-phase factor of a nonnegative spectrum, and how good it is.

    With `keep_states`, it is sure to have the A and C of the causal part.
    """
    scaled, rank = scale_causal(spectrum.causal), normal_rank(spectrum, tol)
    causal, response = scaled.causal, spectrum.response(tol)

    def tabulated(frequencies: Array) -> _Table:
        points = on_boundary(frequencies, causal.discrete)
        values, errors = np.array(response(scaled.rate * points)) / np.outer(*[scaled.signals] * 2)
        finite = np.isfinite(errors).all(axis=(1, 2))
        return _Table(points[finite], values[finite], errors[finite].real)

    poles = np.linalg.eigvals(causal.A)
    table = tabulated(dense_frequencies(poles, causal.discrete))
    with np.errstate(all="ignore"):
        found = _by_deflation(causal, rank, table, tol)
        if found is None or not found.misfit.excess <= 1:
            found = _by_shift(causal, rank, table, tol, keep_states) or found
    if found is None or not found.misfit.of_peak <= USELESS_MISFIT:
        raise NoSolutionError(
            "double precision does not suffice to factor this spectrum: over a band of "
            "frequencies, it is singular to within its own rounding. Start from a factor if you "
            "know one (SpectralDensity.from_factor), or set tol to the accuracy of the data."
        )
    if found.factor.order and found.factor.D.size:
        found = _with_phase_checked(found, tabulated, tol)
        grid = dense_frequencies(poles, causal.discrete, zero_candidates(found.factor))
        near = tabulated(np.union1d(grid, (grid[1:] + grid[:-1]) / 2))
        found = found._replace(uncertainty=_uncertainty(found, near))
    else:
        found = found._replace(uncertainty=0.0)
    factor, X, misfit, uncertainty = found
    if not np.array_equal(factor.A, causal.A):
        scaled = scaled._replace(states=np.ones(factor.order))
    return Extremal(
        scaled.factor(factor),
        None if X is None else scaled.covariance(X),
        misfit._replace(frequency=scaled.rate * misfit.frequency),
        uncertainty,
    )


def _by_deflation(causal: System, rank: int, table: _Table, tol: float) -> Extremal | None:
    """The route, or None if rounding leaves its rank decisions at odds with the normal rank."""
    values, errors = normwise_spectrum(causal, table.points)
    # The causal part shows its own error where it is negative, or differs from what was given.
    lowest = np.linalg.eigvalsh(in_units_of(errors + EPS, values)).min(initial=0.0)
    shown = max(-lowest, largest(in_units_of(errors + table.errors, values - table.values)))
    try:
        (X, factor), neighbour = solve_popov(causal, rank, max(data_accuracy(tol), 10 * shown))
    except np.linalg.LinAlgError:
        return None
    # The disturbance bounds the errors in the data, which are mostly a hundred times less.
    change = _difference(factor, neighbour.factor, table) / 100 if neighbour else np.inf
    found = _refined(Extremal(factor, X, table.misfit(factor), change), table)
    if found.uncertainty <= FACTOR_UNCERTAINTY:
        return found
    # A long deflation is sensitive even where its result is not, as a shift then shows.
    nearby = _shifted(causal, _deficit(causal, table), len(causal.D))
    change = _difference(found.factor, nearby, table) if nearby else np.inf
    return found._replace(uncertainty=min(found.uncertainty, change))


def _by_shift(
    causal: System, rank: int, table: _Table, tol: float, keep_states: bool
) -> Extremal | None:
    """The fallback: a fit that starts from the factor of a `_shifted` spectrum."""
    deficit = _deficit(causal, table)
    start = _shifted(causal if keep_states else _output_normal(causal), deficit, rank)
    if 0 < rank < len(causal.D) and not keep_states:
        # If the rank is deficient, one side may need a far smaller shift than rounding allows.
        other = _shifted(_output_normal(causal.T), deficit, rank)
        other = other and time_reversed(stable_zeros_flipped(other, 100 * tol))
        start = min(filter(None, (start, other)), key=table.misfit, default=None)
    if start is None:
        return None
    return _refined(Extremal(start, None, table.misfit(start), np.inf), table)


def _refined(found: Extremal, table: _Table) -> Extremal:
    """`found`, fitted to the table if it fails the check but is close enough to start from."""
    if found.misfit.excess <= 1 or not found.misfit.of_peak < 1:
        return found
    factor = _fitted(found.factor, table)
    uncertainty = max(found.uncertainty, _difference(found.factor, factor, table))
    return Extremal(factor, None, table.misfit(factor), uncertainty)


def _with_phase_checked(
    found: Extremal, tabulated: Callable[[Array], _Table], tol: float
) -> Extremal:
    """`found`, with its unstable zeros mirrored, unless they are the scatter of a boundary zero."""
    factor, discrete = found.factor, found.factor.discrete
    zero = misplaced_zero(factor, "minimum")
    if zero is None:
        return found
    if np.isinf(zero) or instability(np.array(zero), discrete) > ZERO_CONTRAST * abs(zero):
        edge = tabulated(np.array([abs(frequency_of(np.array(zero), discrete))]))
        if np.isfinite(zero) and (_blur(factor, edge)[1][:, -1] > 1 / 2).all():
            return found
        found = found._replace(X=None, uncertainty=np.inf)
    return found._replace(factor=outer_factor(factor, tol)[0])


def dense_frequencies(poles: Array, discrete: bool, zeros: Array | None = None) -> Array:
    """Enough frequencies to determine a spectrum with these poles, and to resolve these `zeros`."""
    grid = telling_frequencies(poles, discrete, 2 * len(poles) + 40)
    beyond = np.geomspace(3, 1e3, 6)
    grid = np.r_[grid, grid[1] / beyond, [] if discrete else grid.max() * beyond]
    for roots, offsets in ((poles[poles.imag > 0], (-1, 1)), (zeros, (-2, -1, 0, 1, 2))):
        if roots is not None:
            centres = frequency_of(roots, discrete)
            around = centres + np.outer(offsets, instability(roots, discrete))
            grid = np.r_[grid, around[around > 0]]
    return np.unique(np.minimum(grid, np.pi) if discrete else grid)


def _blur(factor: System, table: _Table) -> tuple[Array, Array]:
    """The factor's values over each output's peak, and the share of error in each direction."""
    W = SchurResponse(factor)(table.points)[0]
    noise = diagonals(4 * EPS * table.errors + np.abs(W @ W.conj().mT - table.values))
    noise = np.sqrt(np.where(noise > 0, noise, np.inf))[:, :, None]
    peaks = np.abs(W).max(axis=(0, 2), initial=0.0)[:, None]
    gains = np.linalg.svd(W / noise, compute_uv=False)
    return W / np.where(peaks > 0, peaks, 1.0), 1 / (1 + gains**2)


def _uncertainty(found: Extremal, table: _Table) -> float:
    """How far the misfit and the spectrum's rounding can move the factor, relative to its peak.

    By Szego's formula, the logarithm of a minimum-phase factor is an average of the spectrum's
    logarithm. So a band in which the spectrum is mere rounding leaves the phase open everywhere,
    although it adds nothing to the misfit. Zeros that are known to be on the boundary do not; what
    they leave open is the route's own `uncertainty`.
    """
    W, blur = _blur(found.factor, table)
    sizes, heights = np.linalg.svd(W, compute_uv=False), table.heights(found.factor.discrete)
    probes = table.probes(found.factor.discrete)[:, None]
    shares = np.diff(np.arctan(heights / probes)) * 2 / np.pi

    def average(values: Array) -> Array:
        return shares @ np.minimum(values[1:], values[:-1])

    if np.isfinite(found.uncertainty):
        # Sensitive poles blur the spectrum where it is large, whatever is known of the zeros.
        return max(found.uncertainty, largest(average(blur * sizes**2)))
    nearby = (heights > probes / 3) & (heights < 3 * probes)
    return largest(average(blur) * (nearby[:, :, None] * sizes).max(axis=1))


def _difference(first: System, second: System, table: _Table) -> float:
    """How far W W' differs at real points of the unstable region, where it shows the phase."""
    probes = table.probes(first.discrete)
    points = (1.001 + probes) / (1.001 - probes) if first.discrete else probes
    ours, theirs = (SchurResponse(W)(points)[0].real for W in (first, second))
    ours, theirs = ours @ ours.mT, theirs @ theirs.mT
    sizes = np.abs(ours).max(axis=(1, 2), initial=0.0) + FACTOR_DEPTH * largest(table.values)
    return largest((ours - theirs) / np.where(sizes > 0, sizes, 1.0)[:, None, None])


def _output_normal(causal: System) -> System:
    """The realization with observability Gramian I, in which B is no larger than the factor."""
    root, allpass = input_normal(causal.T)
    return causal.replace(A=allpass.A.T, B=root.T @ causal.B, C=allpass.B.T)


def _shifted(causal: System, deficit: float, rank: int) -> System | None:
    """The factor of the spectrum plus the least multiple of I that makes it regular, if any does.

    Only its `rank` strongest inputs are kept.
    """
    for shift in SPECTRUM_SHIFTS:
        try:
            square = shifted_factor(causal, shift + 4 * deficit)
        except np.linalg.LinAlgError:
            continue
        response = SchurResponse(square)
        W = _real_rows(np.vstack(list(response(points_for(square, response))[0])))
        return rotated(square, np.linalg.svd(W, full_matrices=False)[2][:rank].T)
    return None


def _deficit(causal: System, table: _Table) -> float:
    """How far rounding takes the causal part's spectrum below zero."""
    return float(-np.linalg.eigvalsh(normwise_spectrum(causal, table.points)[0]).min(initial=0.0))


def _fitted(start: System, table: _Table) -> System:
    """The factor near `start`, and with its A and C, that best fits the `table`."""
    A, B, C, D, discrete = start
    (m, n), (points, values, errors) = C.shape, table
    # W = basis [B; D]
    resolvent = SchurResponse(System(A.T, C.T, np.eye(n), np.zeros((n, m)), discrete))(points)[0]
    basis = np.concatenate([resolvent.mT, np.broadcast_to(np.eye(m), values.shape)], axis=2)
    # Each value counts in units of the error that the check allows.
    local = diagonals(np.abs(values))
    peaks = local.max(axis=0)
    local = np.maximum(local, FACTOR_DEPTH**2 * peaks)
    allowed = np.minimum(FACTOR_MISFIT * peaks, FACTOR_LOCAL_MISFIT * local)
    allowed += ROUNDING * diagonals(errors)
    sizes = np.sqrt(np.where(allowed > 0, allowed, np.inf))[:, :, None]
    basis, values, columns = basis / sizes, values / sizes / sizes.mT, np.vstack([B, D])
    if not 0 < values.size * columns.size <= _MOST_ENTRIES:
        return start
    i, j = np.triu_indices(m)

    def residual(x: Array) -> Array:
        W = basis @ x.reshape(columns.shape)
        left = _real_rows((W @ W.conj().mT - values)[:, i, j].ravel())
        return left * (largest(left) > SPECTRUM_FIT_GOAL)

    def jacobian(x: Array) -> Array:
        W = basis @ x.reshape(columns.shape)
        slopes = basis[:, i, :, None] * W[:, j, None].conj()
        slopes += basis[:, j, :, None].conj() * W[:, i, None]
        return _real_rows(slopes.reshape(-1, columns.size))

    limits = {"ftol": SPECTRUM_FIT_STALL, "xtol": EPS, "gtol": EPS, "max_nfev": _MOST_STEPS}
    fit = scipy.optimize.least_squares(residual, columns.ravel(), jacobian, x_scale="jac", **limits)
    B, D = np.split(fit.x.reshape(columns.shape), [n])
    return start.replace(B=B, D=D)


def _real_rows(matrix: Array) -> Array:
    return np.concatenate([matrix.real, matrix.imag])
