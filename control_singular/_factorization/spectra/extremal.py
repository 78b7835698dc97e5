"""The minimum-phase factor of a spectrum of which no factor is known.

The route is `solve_popov`, which finds the spectrum's structure exactly. Where rounding swamps it,
the fallback is the factor of a slightly shifted spectrum, cut to the known rank. Either is checked
against the spectrum as given, and if need be refined by a fit to those values. A tall factor must
also reproduce the matrices of the causal part.
"""

from typing import NamedTuple

import numpy as np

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
from ..._systems.zeros import zero_candidates
from ..allpass import rotated
from ..inner_outer import outer_factor
from ..phase import misplaced_zeros
from ..verify import (
    Misfit,
    points_for,
    spectrum_misfit,
    spectrum_of,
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
from .lemma import state_misfit
from .popov import shifted_factor, solve_popov

# A factor that the rounding of its spectrum can move by more than this comes with a warning.
FACTOR_UNCERTAINTY = 1e-4
# Multiples of I that make a scaled spectrum regular, for a fit to start from. The least that the
# Riccati solver can handle is taken.
SPECTRUM_SHIFTS = (2e-15, 1e-13, 1e-11, 1e-8, 1e-5)
# A fit of a factor ends at this share of the misfit that the check allows.
SPECTRUM_FIT_GOAL = 1e-4
# The zeros of a computed factor are held up to this many times worse than its matrices.
ZERO_SENSITIVITY = 100
# The estimate of a factor's uncertainty is of first order, and was seen to fall short by this.
UNCERTAINTY_MARGIN = 3

# The steps of a fit need not each gain, so it ends only after this many that do not.
_MOST_STEPS, _IDLE_STEPS = 60, 8
# Beyond this many entries in the Jacobian, a step of the fit would take many seconds.
_MOST_ENTRIES = 10_000_000


class Extremal(NamedTuple):
    """A minimum-phase left factor.

    `X` is its state covariance, where the route gives that. `uncertainty` estimates the relative
    error that the data leave open, however small the `misfit`. `error` is its `state_misfit`.
    """

    factor: System
    X: Array | None
    misfit: Misfit
    uncertainty: float
    error: float = 0.0


class _Table(NamedTuple):
    """A spectrum at some points of the boundary, with the errors of `Response`."""

    points: Array
    values: Array
    errors: Array

    def heights(self, discrete: bool) -> Array:
        """The frequencies; in discrete time, those of the bilinear transform."""
        return np.tan(np.abs(np.angle(self.points)) / 2) if discrete else self.points.imag

    def probes(self, factor: System) -> Array:
        """Points of the unstable region at which a change of phase shows, in terms of `heights`.

        One for each octave is real. The mirror images of the poles see what happens in a narrow
        band beside a resonance, as at the edge of a steep filter.
        """
        octaves = np.unique(power_of_two(self.heights(factor.discrete)))
        poles = np.linalg.eigvals(factor.A)
        if factor.discrete:
            octaves, poles = octaves[octaves <= 4], (poles - 1) / (poles + 1)
        return np.r_[octaves, -poles[poles.imag < poles.real]]

    def misfit(self, factor: System) -> Misfit:
        return spectrum_misfit(factor, lambda _: (self.values, self.errors), self.points)


class _Problem:
    """A spectrum in units that make it of size 1: its `causal` part, and its values as given."""

    def __init__(self, spectrum: Spectrum, tol: float) -> None:
        self.units, self.rank = scale_causal(spectrum.causal), normal_rank(spectrum, tol)
        self.causal, self._response = self.units.causal, spectrum.response(tol)
        self._poles = np.linalg.eigvals(self.causal.A)
        self.table = self.at(dense_frequencies(self._poles, self.causal.discrete))

    def at(self, frequencies: Array) -> _Table:
        points, signals = on_boundary(frequencies, self.causal.discrete), self.units.signals
        given = self._response(self.units.rate * points)
        values, errors = (part / np.outer(signals, signals) for part in given)
        finite = np.isfinite(errors).all(axis=(1, 2))
        return _Table(points[finite], values[finite], errors[finite])

    def frequencies_for(self, factor: System) -> Array:
        """Those of the table, and those around the factor's zeros.

        A factor whose spectrum is right to 1e-10 may have its zeros wrong by 1e-5, which shows
        only there.
        """
        zeros = zero_candidates(factor) if factor.order and factor.D.size else None
        return dense_frequencies(self._poles, factor.discrete, zeros)


def minimal_solution(spectrum: Spectrum, tol: float) -> Extremal:
    """The minimum-phase factor, with the A and C of the causal part, and how good it is."""
    problem = _Problem(spectrum, tol)
    with np.errstate(all="ignore"):
        found = _by_deflation(problem, tol)
        if found is None or not found.misfit.excess <= 1:
            start = _shifted(problem, problem.rank)
            found = _refined(problem, start, None, np.inf) if start else found
    if found is None or not found.misfit.of_peak <= USELESS_MISFIT:
        raise NoSolutionError(
            "double precision does not suffice to factor this spectrum: over a band of "
            "frequencies, it is singular to within its own rounding. Start from a factor if you "
            "know one (SpectralDensity.from_factor), or set tol to the accuracy of the data."
        )
    uncertainty = 0.0
    if found.factor.order and found.factor.D.size:
        found = found._replace(error=state_misfit(found.factor, problem.causal))
        found, settled = _with_phase_checked(problem, found, tol)
        uncertainty = _uncertainty(problem, found) if settled else 1.0
    factor, X, misfit, _, error = found
    X = None if X is None else problem.units.covariance(X)
    return Extremal(problem.units.factor(factor), X, misfit, uncertainty, error)


def zero_level(error: float, tol: float) -> float:
    """How closely the outputs of a tall factor with this `error` vanish together at a zero."""
    return max(tol, ZERO_SENSITIVITY * min(error, FACTOR_MISFIT))


def _by_deflation(problem: _Problem, tol: float) -> Extremal | None:
    """The route, or None if rounding leaves its rank decisions at odds with the normal rank."""
    causal, table = problem.causal, problem.table
    values, errors = normwise_spectrum(causal, table.points)
    # The causal part shows its own error where it is negative, or differs from what was given.
    lowest = np.linalg.eigvalsh(in_units_of(errors + EPS, values)).min(initial=0.0)
    shown = max(-lowest, largest(in_units_of(errors + table.errors, values - table.values)))
    accuracy = max(data_accuracy(tol), 10 * shown)
    try:
        (X, factor), neighbour = solve_popov(causal, problem.rank, accuracy)
    except np.linalg.LinAlgError:
        return None
    # The disturbance bounds the errors in the data, which are mostly a hundred times less.
    change = _difference(factor, neighbour.factor, table) / 100 if neighbour else np.inf
    return _refined(problem, factor, X, change)


def _refined(problem: _Problem, start: System, X: Array | None, uncertainty: float) -> Extremal:
    """`start`, fitted to the spectrum if it fails the check but is close enough to start from."""
    table = problem.at(problem.frequencies_for(start))
    misfit = table.misfit(start)
    if misfit.excess <= 1 or not misfit.of_peak < 1:
        return Extremal(start, X, misfit, uncertainty)
    factor = _fitted(start, table)
    uncertainty = max(uncertainty, _difference(start, factor, table))
    return Extremal(factor, None, table.misfit(factor), uncertainty)


def _with_phase_checked(problem: _Problem, found: Extremal, tol: float) -> tuple[Extremal, bool]:
    """`found` with its unstable zeros mirrored, and whether that left none.

    The scatter of a boundary zero stays as it is.
    """
    factor, discrete, level = found.factor, found.factor.discrete, zero_level(found.error, tol)
    zeros = misplaced_zeros(factor, "minimum", level)[:1]
    if not len(zeros):
        return found, True
    edge = problem.at(np.abs(frequency_of(zeros, discrete)))
    if np.isfinite(zeros[0]) and (_blur(factor, edge)[1][:, -1] > 1 / 2).all():
        return found, True
    factor = outer_factor(factor, level)[0]
    settled = not len(misplaced_zeros(factor, "minimum", level))
    return found._replace(factor=factor, X=None, uncertainty=np.inf), settled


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


def _uncertainty(problem: _Problem, found: Extremal) -> float:
    """How far the misfit and the spectrum's rounding can move the factor, relative to its peak.

    By Szego's formula, the logarithm of a minimum-phase factor is an average of the spectrum's
    logarithm. So a band in which the spectrum is mere rounding leaves the phase open everywhere,
    although it adds nothing to the misfit. Zeros that are known to be on the boundary do not; what
    they leave open is the route's own `uncertainty`.
    """
    grid = problem.frequencies_for(found.factor)
    table = problem.at(np.union1d(grid, (grid[1:] + grid[:-1]) / 2))
    W, blur = _blur(found.factor, table)
    sizes, heights = np.linalg.svd(W, compute_uv=False), table.heights(found.factor.discrete)
    probes = table.probes(found.factor)[:, None]
    shares = np.abs(np.diff(np.arctan(heights / probes))) * 2 / np.pi

    def average(values: Array) -> Array:
        return shares @ np.minimum(values[1:], values[:-1])

    nearby = (heights > np.abs(probes) / 3) & (np.abs(heights - probes.imag) < 3 * probes.real)
    unstructured = largest(average(blur) * (nearby[:, :, None] * sizes).max(axis=1))
    # Sensitive poles blur the spectrum where it is large, whatever is known of the zeros.
    structured = max(found.uncertainty, largest(average(blur * sizes**2)))
    return min(UNCERTAINTY_MARGIN * unstructured, structured)


def _difference(first: System, second: System, table: _Table) -> float:
    """How far W W* differs in the unstable region, where it shows the phase."""
    probes = table.probes(first)
    points = (1 + probes) / (1 - probes + (probes == 1) / 1000) if first.discrete else probes
    ours, theirs = (spectrum_of(SchurResponse(W))(points)[0] for W in (first, second))
    sizes = np.abs(ours).max(axis=(1, 2), initial=0.0) + FACTOR_DEPTH * largest(table.values)
    return largest((ours - theirs) / np.where(sizes > 0, sizes, 1.0)[:, None, None])


def _shifted(problem: _Problem, rank: int) -> System | None:
    """The factor of the spectrum plus the least multiple of I that makes it regular, if any does.

    Only its `rank` strongest inputs are kept.
    """
    values = normwise_spectrum(problem.causal, problem.table.points)[0]
    deficit = -np.linalg.eigvalsh(values).min(initial=0.0)
    for shift in SPECTRUM_SHIFTS:
        try:
            square = shifted_factor(problem.causal, shift + 4 * deficit)
        except np.linalg.LinAlgError:
            continue
        response = SchurResponse(square)
        W = _real_rows(np.vstack(list(response(points_for(square, response))[0])))
        return rotated(square, np.linalg.svd(W, full_matrices=False)[2][:rank].T)
    return None


def _fitted(start: System, table: _Table) -> System:
    """The factor near `start`, and with its A and C, that best fits the `table`.

    The Gauss-Newton steps are taken in full, as in Wilson's (1972) method. Beside a zero on the
    boundary the valley is so curved that a trust region, such as SciPy's, stalls in it.
    """
    A, B, C, D, discrete = start
    (m, n), (points, values, errors) = C.shape, table
    if not 0 < values.size * (B.size + D.size) <= _MOST_ENTRIES:
        return start
    # W = basis [B; D]
    resolvent = SchurResponse(System(A.T, C.T, np.eye(n), np.zeros((n, m)), discrete))(points)[0]
    basis = np.concatenate([resolvent.mT, np.broadcast_to(np.eye(m), values.shape)], axis=2)
    local = diagonals(np.abs(values))
    peaks = local.max(axis=0)
    # The unknowns are orthonormal changes of W, whatever the states.
    moves = _orthonormalizing(basis / np.sqrt(np.where(peaks > 0, peaks, 1.0))[:, None])
    # Each value counts in units of the error that the check allows.
    local = np.maximum(local, FACTOR_DEPTH**2 * peaks)
    allowed = np.minimum(FACTOR_MISFIT * peaks, FACTOR_LOCAL_MISFIT * local)
    allowed += ROUNDING * diagonals(errors)
    sizes = np.sqrt(np.where(allowed > 0, allowed, np.inf))[:, :, None]
    basis, values, columns = basis / sizes, values / sizes / sizes.mT, np.vstack([B, D])
    W, basis, (i, j) = basis @ columns, basis @ moves, np.triu_indices(m)
    best, least, idle = columns, np.inf, 0
    for _ in range(_MOST_STEPS):
        residual = _real_rows((W @ W.conj().mT - values)[:, i, j].ravel())
        size = float(np.linalg.norm(residual))
        idle = 0 if size < 0.9 * least else idle + 1
        if size < least:
            best, least = columns, size
        if not SPECTRUM_FIT_GOAL < largest(residual) < np.inf or idle > _IDLE_STEPS:
            break
        slopes = basis[:, i, :, None] * W[:, j, None].conj()
        slopes += basis[:, j, :, None].conj() * W[:, i, None]
        jacobian = _real_rows(slopes.reshape(len(residual) // 2, -1))
        step = np.linalg.lstsq(jacobian, residual, ROUNDING)[0].reshape(-1, B.shape[1])
        W, columns = W - basis @ step, columns - moves @ step
    B, D = np.split(best, [n])
    return start.replace(B=B, D=D)


def _orthonormalizing(values: Array) -> Array:
    """The real matrix that makes the columns of these values orthonormal over all points."""
    _, strengths, directions = np.linalg.svd(_real_rows(np.vstack(list(values))), False)
    seen = strengths > ROUNDING * strengths[0]
    return directions[seen].T / strengths[seen]


def _real_rows(matrix: Array) -> Array:
    return np.concatenate([matrix.real, matrix.imag])
