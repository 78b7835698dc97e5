"""The norms of a system."""

import numpy as np
import scipy.linalg

from .._linalg.arrays import EPS, Array
from .._linalg.eigen import clustered_schur
from .._linalg.lyapunov import ClosedLoop
from .._linalg.square_root import row_norms
from .frequencies import BoundaryResponse
from .scaling import in_state_units
from .system import System

# A peak is located until its neighbours are this close to it. The value is then far closer.
PEAK_FLATNESS = 1e-7
# Each round of a search cuts its interval to an eighth, so this many exhaust double precision.
SEARCH_ROUNDS = 18


def is_stable(system: System) -> bool:
    """Whether all poles are stable, and so far inside that rounding cannot carry one out."""
    if not system.order:
        return True
    A = balanced(system).A
    return clustered_schur(A, system.discrete, EPS * float(np.linalg.norm(A, 1))).is_stable


def output_variance(system: System) -> float:
    """The squared H2 norm, or inf if `system` is not stable. A continuous one's D is not read."""
    direct = float(np.sum(system.D**2)) if system.discrete else 0.0
    if not system.order:
        return direct
    A, B, C, _, discrete = balanced(system)
    if not is_stable(system):
        return np.inf
    # The poles of a loop that is sampled fast crowd at 1, and the shift keeps their distance to it.
    shift = np.eye(len(A)) * discrete
    T, Z = scipy.linalg.schur(A - shift)
    loop = ClosedLoop(T + shift, discrete)
    if not loop.margin > 0:
        return np.inf
    # With a factor of the Gramian, what cancels in the output does so before it is squared.
    return direct + float(np.sum((C @ Z @ loop.factor(Z.T @ B)) ** 2))


def peak_gain(system: System) -> tuple[float, float]:
    """The L-infinity norm, and a frequency that attains it: per sample if discrete, or maybe inf.

    Stability is not tested. A pole on the boundary makes the norm infinite, or merely huge.

    The peaks on a grid are climbed, and then the level set of the highest shows whether one was
    missed (Bruinsma and Steinbuch, 1990; Benner and Mitchell, 2018).
    """
    direct = float(_gains(system.D[None])[0])
    if not system.B.any() or not system.C.any():
        return direct, 0.0
    response = BoundaryResponse(balanced(system))
    best = _highest_peak(response, response.grid(response.poles()))
    if not system.discrete and direct > best[0]:
        best = direct, np.inf
    for _ in range(SEARCH_ROUNDS):
        if not 0 < best[0] < np.inf:
            break
        level = best[0] * (1 + PEAK_FLATNESS)
        edges = np.unique(np.r_[0.0, np.abs(response.level_roots(level).imag)])
        between = np.unique(np.r_[edges, (edges[1:] + edges[:-1]) / 2])
        if _gains(response(between)).max() <= level:
            break
        best = _highest_peak(response, between)
    return best


def _highest_peak(response: BoundaryResponse, grid: Array) -> tuple[float, float]:
    """The greatest gain and its frequency, from ever finer grids around each contending peak."""
    gains = _gains(response(grid))
    best = float(gains.max()), float(grid[gains.argmax()])
    padded = np.pad(gains, 1)
    peaks = np.flatnonzero((gains >= padded[:-2]) & (gains > padded[2:]))
    rows, grids, gains = np.zeros_like(peaks), grid[None], gains[None]
    for _ in range(SEARCH_ROUNDS):
        if best[0] == np.inf:
            break
        sides = rows[:, None], (peaks[:, None] + [-1, 1]).clip(0, grids.shape[1] - 1)
        top = gains[rows, peaks]
        drop = top - gains[sides].min(axis=1)
        # Between the points of a grid that resolves it, a peak rises by less than it drops.
        contending = (drop > PEAK_FLATNESS * top) & (top + drop >= best[0])
        if not contending.any():
            break
        low, high = grids[sides][contending].T
        grids = np.linspace(low, high, 17, axis=1)
        gains = _gains(response(grids.ravel())).reshape(grids.shape)
        best = max(best, (float(gains.max()), float(grids.flat[gains.argmax()])))
        rows, peaks = np.arange(len(grids)), gains.argmax(axis=1)
    return best


def _gains(values: Array) -> Array:
    """The largest singular value of each matrix; inf at a pole."""
    finite = np.isfinite(values).all(axis=(1, 2))
    gains = np.where(finite, 0.0, np.inf)
    if values.size:
        gains[finite] = np.linalg.svd(values[finite], compute_uv=False)[:, 0]
    return gains


def balanced(system: System) -> System:
    """`system` in its `balanced_units`."""
    return in_state_units(system, balanced_units(system))


def balanced_units(system: System) -> Array:
    """State units that even out the couplings, those to inputs and outputs too."""
    A, B, C, _, _ = system
    couplings = np.block([[A, row_norms(B)[:, None]], [row_norms(C.T), 0.0]])
    np.fill_diagonal(couplings, 0.0)
    units = scipy.linalg.matrix_balance(couplings, permute=False, separate=True)[1][0]
    return units[:-1]
