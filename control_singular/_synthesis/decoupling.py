"""H2 control where the optimal gain or filter is only a limit, and a controller may yet be optimal.

The optimal estimate obeys x' = A x + B2 u + Kf e and y = C2 x + Rf e, with the innovation e, and
a loop costs more than the least by the variance of Kc x + Rc u + D e. A stable, proper observer
leaves an error in some subspace S. A stabilizing, finite gain makes Kc x + Rc u vanish on some
subspace V. The controller u = -F xhat + N (y - C2 xhat) is optimal if S lies in V, and N keeps x
in V whatever e and the error are. This is disturbance decoupling by measurement feedback.
"""

import numpy as np

from .._linalg.arrays import Array, instability
from .._linalg.eigen import clustered_schur
from .._linalg.rank import RankDecisions
from .._riccati.gains import innovation_gain, stabilize
from .._riccati.solve import Solution
from .._systems.staircase import deflate

# A weaker path through a computed outer factor is rounding: the factor is trusted no further.
WEAKEST_PATH = 1e-9


def boundary_poles(solution: Solution) -> int:
    """How many poles optimality puts on the stability boundary."""
    return len(solution.core.zeros.on_boundary)


def noisy_counts(solution: Solution) -> list[int]:
    """The rank of the noise in the outputs, then with their derivatives, up to the normal rank."""
    counts = [len(stage.kept) for stage in solution.staircase.stages]
    return counts[: counts.index(solution.rank) + 1]


def has_stable_gain(solution: Solution) -> bool:
    """Whether a finite, stabilizing gain is optimal."""
    return solution.has_gain and not boundary_poles(solution)


def has_proper_filter(solution: Solution) -> bool:
    """Whether the optimal filter is stable and needs no derivatives."""
    proper = solution.outer.discrete or len(noisy_counts(solution)) <= 2
    return proper and not boundary_poles(solution)


def decoupling_gains(
    regulator: Solution, filtering: Solution, reaction: Array, tol: float
) -> tuple[Array, Array | None, Array]:
    """F, the observer gain L and N: optimal if any are, and stabilizing in any case.

    `regulator` is in transposed form, and D is Rc `reaction` Rf. Where L is None, the optimal
    filter itself serves as the observer.
    """
    (A, Kf, _, Rf, discrete), (_, _, Kc, Rc, _) = filtering.outer, regulator.outer.T
    F, outside = _confining_gain(regulator, tol)
    L, S = None, A[:, :0]
    if discrete or not has_proper_filter(filtering):
        L, S = _confining_gain(filtering, tol)
    # The columns of `outside` are orthogonal to V.
    leaving = np.block([[outside.T @ A @ S, outside.T @ Kf], [Kc @ S, Rc @ reaction @ Rf]])
    return F.T, L, -_source_map(regulator, outside).T @ leaving @ _source_map(filtering, S)


def _confining_gain(solution: Solution, tol: float) -> tuple[Array, Array]:
    """A stabilizing observer gain that keeps the error in the least subspace, and a basis of that.

    The subspace holds the states that only derivatives reveal, and the modes of the zeros on the
    boundary. Its poles do not change the cost.
    """
    units, outer = solution.units, solution.units.apply(solution.outer)
    A, _, C, _, discrete = outer
    counts = [solution.rank] if discrete else noisy_counts(solution)
    ranks = [rank for count in counts for rank in (count, solution.rank - count)]
    staircase = deflate(outer.T, RankDecisions(tol), ranks)
    core = staircase.core.T
    span, rest = np.split(staircase.restore(np.eye(len(A))), [len(A) - core.order], axis=1)
    gain = innovation_gain(core)
    modes = _slowest_modes(core.A - gain @ core.C, boundary_poles(solution), discrete)
    gain, span = rest @ gain, np.hstack([span, rest @ modes])
    gain += span @ stabilize(span.T @ (A - gain @ C) @ span, C @ span, discrete, 1.0)
    return units.gain(gain), units.states[:, None] * span


def _slowest_modes(A: Array, count: int, discrete: bool) -> Array:
    """An orthonormal basis of the invariant subspace of so many least stable eigenvalues."""
    spectrum = clustered_schur(A, discrete)
    slowest = np.argsort(-instability(spectrum.eigenvalues, discrete))[:count]
    return spectrum.basis(np.isin(np.arange(len(A)), slowest))[:, :count]


def _source_map(solution: Solution, span: Array) -> Array:
    """The map from y - C xhat to what it shows of the error in `span` and of the innovation."""
    _, _, C, root, _ = solution.outer
    units = solution.units.outputs
    U, values, Vt = np.linalg.svd(np.hstack([C @ span, root]) / units[:, None], full_matrices=False)
    kept = values > WEAKEST_PATH
    return (Vt[kept].T / values[kept]) @ U[:, kept].T / units
