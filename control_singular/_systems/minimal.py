"""Minimal realizations, by rank decisions that do not depend on any units.

The staircase is SLICOT's AB01ND. TB01PD runs the same one, but returns no basis, which is needed to
check each step and to keep the states that remain.
"""

import numpy as np
import scipy.linalg

from .._linalg.arrays import EPS, Array, largest, power_of_two
from .._linalg.cancellation import multiply_cleanly, pivot_columns
from .._linalg.eigen import SchurForm, clustered_schur, eigenvalue_clusters
from .._linalg.rank import RankDecisions
from .._linalg.slicot import reachable_basis
from .._linalg.tolerances import (
    CLUSTER_MEAN_ERROR,
    COMMON_ROOT,
    DEFAULT_TOL,
    ROUNDING,
    ROUNDING_IN_DATA,
)
from .elimination import Tableau
from .equations import peaks
from .response import SchurResponse, probe_points
from .scaling import in_state_units, state_units
from .system import System

# Dropping a mode that is hidden to within tol may change the values by this many times tol. Modes
# that are hidden by that much less go first.
REDUCTION_MARGIN = 1000
# Hidden directions are dropped together only if the sine of their angle exceeds this.
DISTINCT_DIRECTION = 0.3
# The outputs give pivots last, so that what rounding leaves over falls on them, not on the poles.
OUTPUT_WEIGHT = 1e-6


def minimal(
    system: System, tol: float = DEFAULT_TOL, like: System | None = None, *, local: bool = False
) -> System:
    """A reachable and observable realization: `system` itself, if it is one already.

    States go only if the transfer matrix stays the same, in its slow and weak parts too. If B
    was computed from a system with the same A and C, pass that as `like`: B may be all rounding.
    With `local`, a mode stays even if it shows only where the gain is below `tol`.
    """
    if not system.order:
        return system
    states, scaled = equilibrated(system, like)
    basis = np.eye(system.order)
    # What is dropped stays behind as an error, so the clearest cases go first.
    for search, level in (
        (_reached_by_staircase, tol / REDUCTION_MARGIN),
        (_reached_by_modes, tol),
        (_reached_by_staircase, tol),
    ):
        for whole in (scaled, scaled.T):
            while basis.shape[1]:
                smaller = basis @ search(whole.project(basis), whole, level)
                if smaller.shape == basis.shape or not _same_response(scaled, smaller, tol, local):
                    break
                basis = smaller
    if basis.shape[1] == system.order:
        return system
    system = in_state_units(system, states)
    return without_traces(system.project(_aligned(basis)), system)


def without_traces(part: System, whole: System) -> System:
    """`part` with zeros for the inputs and outputs that belong to the rest of `whole` alone.

    Splitting leaves a trace of rounding in them, which later scaling would take for a signal.
    """

    def real(rows: Array, before: Array) -> Array:
        return np.linalg.norm(rows, axis=1) > ROUNDING * np.linalg.norm(before, axis=1)

    return part.replace(
        B=part.B * real(part.B.T, whole.B.T), C=part.C * real(part.C, whole.C)[:, None]
    )


def _reached_by_staircase(part: System, whole: System, tol: float) -> Array:
    """`reachable_subspace`, unless it would cancel a zero against a line of delays.

    Rounding blurs k delays over a disc of radius eps**(1 / k). To cancel a zero in that disc
    would keep the frequency response, but turn a moving average into a ring of poles.
    """
    basis = reachable_subspace(part, tol, like=whole)
    if part.discrete and basis.shape[1] < part.order:
        lost = np.linalg.eigvals(part.project(_complement(basis)).A)
        _, groups = _modes(part, whole)
        delays = max(
            (
                np.count_nonzero(mask)
                for mean, mask in groups
                if abs(mean) < CLUSTER_MEAN_ERROR * ROUNDING
            ),
            default=0,
        )
        blurred = lost[np.abs(lost) ** max(delays, 1) < np.sqrt(EPS)]
        if delays > 1 and abs(blurred.sum()) > COMMON_ROOT:
            return np.eye(part.order)
    return basis


def _reached_by_modes(part: System, whole: System, tol: float) -> Array:
    """A basis without some of the modes that are not reached, each tested on its own.

    This finds those that a long staircase misses, because rounding grows along it.
    """
    spectrum, groups = _modes(part, whole)
    threshold, hidden = tol * max(1.0, largest(whole.A)), np.zeros((part.order, 0))
    for mean, mask in groups:
        try:
            span = spectrum.basis(mask)[:, : np.count_nonzero(mask)]
        except np.linalg.LinAlgError:
            continue
        A, B, *_ = part.project(span)
        left, values, _ = np.linalg.svd(np.hstack([A - mean * np.eye(len(A)), B]))
        found = span @ left[:, values <= threshold]
        found = np.hstack([found.real, found.imag]) if mean.imag else found
        if found.size:
            found = np.linalg.qr(found)[0]
            fresh, strengths, _ = np.linalg.svd(found - hidden @ (hidden.T @ found), False)
            # Directions close to those found already would magnify rounding; they wait their turn.
            if strengths[-1] > DISTINCT_DIRECTION:
                hidden = np.hstack([hidden, fresh])
    return _complement(hidden)


def _modes(part: System, whole: System) -> tuple[SchurForm, list[tuple[complex, Array]]]:
    """The Schur form of A', and each distinct eigenvalue with a mask of it and its conjugate."""
    noise = ROUNDING * max(1.0, largest(whole.A))
    spectrum = clustered_schur(part.A.T, part.discrete, noise)
    partner, pairs = np.arange(part.order), np.flatnonzero(spectrum.T.diagonal(-1))
    partner[pairs], partner[pairs + 1] = pairs + 1, pairs
    groups = []
    for cluster in eigenvalue_clusters(spectrum, noise):
        mask = np.isin(np.arange(part.order), np.r_[cluster, partner[cluster]])
        mean = spectrum.eigenvalues[cluster].mean()
        if np.count_nonzero(mask) < 2 * len(cluster):
            groups.append((mean.real, mask))
        elif mean.imag > 0:
            groups.append((mean, mask))
    return spectrum, groups


def _complement(basis: Array) -> Array:
    return np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]


def _same_response(scaled: System, basis: Array, tol: float, local: bool) -> bool:
    """Whether the projection on `basis` keeps the transfer matrix, on every time scale."""
    whole = SchurResponse(scaled)
    points = probe_points(np.r_[whole.poles, 1.0], scaled.discrete)
    (old, errors), (new, _) = whole(points), SchurResponse(scaled.project(basis))(points)
    floor = (np.abs(old) <= tol).all(axis=0) if local else 1
    allowed = tol * (REDUCTION_MARGIN * np.abs(old) + floor) + ROUNDING * errors
    return not (np.abs(new - old) > allowed).any()


def _aligned(basis: Array) -> Array:
    """The orthonormal basis of the same span that is closest to some of the given states.

    A staircase's basis would leave rounding where it reveals structure, and mislead later scaling.
    """
    if not basis.size:
        return basis
    chosen = np.sort(scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]])
    left, _, right = np.linalg.svd(basis[chosen])
    return basis @ (left @ right).T


def reachable_subspace(scaled: System, tol: float, like: System | None = None) -> Array:
    """An orthonormal basis of what the inputs of an `equilibrated` system reach.

    If `scaled` is a part of a larger system, pass that as `like`: a part may be all rounding.
    """
    if not scaled.order or not scaled.B.size:
        return np.zeros((scaled.order, 0))
    whole = scaled if like is None else like
    basis, reached = reachable_basis(scaled.A, scaled.B, tol * max(1.0, largest(whole.A)))
    return np.eye(reached) if reached == scaled.order else basis[:, :reached]


def equilibrated(system: System, like: System | None = None) -> tuple[Array, System]:
    """State units, and the system in them with A, B's columns and C's rows of size near 1.

    Time, inputs and outputs are rescaled too, and D is dropped: the result serves only to
    decide which states are reached and seen. With `like`, that system sets the units.
    """
    states = state_units(system if like is None else like)
    A, B, C, D, discrete = in_state_units(system, states)
    if not discrete:
        A = A / power_of_two(largest(A))
    inputs = np.abs(B).max(axis=0, initial=0.0)
    B = B / power_of_two(inputs if like is None else largest(like.B / states[:, None]))
    C = C / power_of_two(np.abs(C).max(axis=1, initial=0.0))[:, None]
    return states, System(A, B, C, np.zeros_like(D), discrete)


def without_mode(system: System, mode: complex) -> System | None:
    """A scaled `system` less the motion at this `mode` that its outputs see least.

    The motion replaces the states in which it is largest. That is how a root is divided out of a
    polynomial: slow modes are not mixed with fast ones, and integrators stay exact. The caller
    must check that the motion was hidden.
    """
    (A, B, C, D, discrete), n = system, system.order
    shifted = A - mode * np.eye(n)
    outputs = C / power_of_two(peaks(C))[:, None] * OUTPUT_WEIGHT * (largest(shifted) or 1.0)
    pencil, parts = np.vstack([shifted, outputs]), 2 if mode.imag else 1
    if mode.imag:
        pencil = np.block([[pencil.real, -pencil.imag], [pencil.imag, pencil.real]])
    tableau, (rows, columns) = (
        Tableau.of(pencil[None], RankDecisions()),
        map(np.arange, pencil.shape),
    )
    ones, bound = tableau.reduce(0, rows, columns, parts * (n - 1))
    motion, free = np.zeros(parts * n), np.delete(columns, bound)[0]
    motion[free], motion[bound] = 1, -tableau.value[0, ones, free]
    span = motion.reshape(parts, n)
    if np.linalg.matrix_rank(span) < len(span):
        return None
    gone, rest = pivot_columns(span)
    staying = np.eye(n)[rest]
    staying[:, gone] = -np.linalg.solve(span[:, gone], span[:, rest]).T
    A, B = (multiply_cleanly(staying, M, ROUNDING_IN_DATA) for M in (A[:, rest], B))
    return System(A, B, C[:, rest], D, discrete)
