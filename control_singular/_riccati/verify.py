"""The one check of a design: the covariance that it achieves on the plant, against its claim.

The error of every design obeys e' = F e + N w. F and N are formed in higher precision from the
numbers that the user gets, because a large gain cancels in them. A loop that is not stable, or
whose covariance double precision cannot settle, raises `LinAlgError`.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._linalg.arrays import EPS, Array, instability, largest, symmetric
from .._linalg.lyapunov import ClosedLoop
from .._linalg.tolerances import (
    BOUNDARY_SLACK,
    DOUBLING_ORDER,
    FULL_ACCURACY,
    NEWTON_CONVERGED,
    REFINEMENT_STEPS,
    SETTLED,
    TRUSTED_ERROR,
    ZERO_COVARIANCE,
)
from .._linalg.twofold import Twofold, rounded
from .._systems.system import System
from .doubling import LoopPowers
from .observer import Observer
from .solution import Solution

# A design that misses its own covariance by more than this gives way to the fallback. Below it,
# the exact design with a warning is nearer to the optimum than one with added noise.
FAILED_CHECK = 1e-5

Check = Callable[[Solution], float]
Loop = LoopPowers | ClosedLoop


def corrected(solution: Solution, check: Check) -> tuple[Solution, float]:
    """The solution and its misfit. Raises `LinAlgError` if the loop is not stable.

    In discrete time, a misfit that deflation has caused is first corrected by Newton's method.
    """
    misfit = check(solution)
    if solution.scaled.discrete and solution.core.reduced.order < solution.scaled.order:
        with suppress(np.linalg.LinAlgError):
            while misfit > TRUSTED_ERROR:
                stepped = solution.after_newton_step().after_newton_step()
                if not (smaller := check(stepped)) < misfit / 2:
                    break
                solution, misfit = stepped, smaller
    return solution, misfit


def gain_misfit(solution: Solution) -> float:
    """How far the covariance that the gain achieves is from P, relative to P."""
    if not solution.has_gain:
        return 0.0
    F, N = _gain_loop(solution.scaled, solution)
    return _misfit(F, N, solution.scaled_factor, solution, lambda X: X - solution.scaled_P)


def gain_covariance(plant: System, solution: Solution) -> Twofold:
    """The error covariance that the solution's gain achieves on the scaled `plant`."""
    F, N = _gain_loop(plant, solution)
    return _covariance(F, N, solution.scaled_factor, _solvable(F, solution), solution)


def _gain_loop(plant: System, solution: Solution) -> tuple[Twofold, Twofold]:
    (A, B, C, D, _), L = plant, Twofold.of(solution.scaled_gains[0])
    return Twofold.of(A) - L @ C, Twofold.of(B) - L @ D


def filter_misfit(solution: Solution, observer: Observer) -> float:
    """How far the covariance that the filter achieves is from its claim, relative to P.

    Its state z follows M x, and the error M x - z obeys e' = F e + (M B - G D) w. That holds, and
    the estimate is unbiased, if M A = F M + G C and H M + J C = I. A filter that takes
    derivatives is checked for stability alone.
    """
    (A, B, C, D, discrete), (F, G, H, J, _) = solution.scaled, observer.scaled
    M, n = observer.scaled_state_map, len(A)
    if observer.derivatives:
        _stable_loop(F, solution)
        return 0.0
    noise, direct = Twofold.of(M) @ B - Twofold.of(G) @ D, discrete * (J @ D) @ (J @ D).T
    states, factor = solution.units.states, M @ solution.scaled_factor
    claimed = solution.scaled_P if observer.predicted else solution.scaled_P_filtered
    return max(
        _misfit(Twofold.of(F), noise, factor, solution, lambda X: H @ X @ H.T + direct - claimed),
        _imbalance(1 / states, 0.0, (M, A), (-F, M), (-G, C)),
        _imbalance(states[:, None] / states, np.eye(n), (H, M), (J, C)),
    )


def _imbalance(units: Array, wanted: Array | float, *products: tuple[Array, Array]) -> float:
    """How far a sum of products is from `wanted`, relative to its terms.

    It is the larger of the two measures, for the entries as they are and times their `units`.
    """
    total: Any = sum(left @ right for left, right in products) - wanted
    terms: Any = sum(np.abs(left) @ np.abs(right) for left, right in products) + np.abs(wanted)
    return max(
        largest(total) / max(largest(terms), 1.0),
        largest(total * units) / max(largest(terms * units), units.min(initial=1.0)),
    )


def _misfit(
    F: Twofold, N: Twofold, factor: Array, solution: Solution, excess: Callable[[Any], Any]
) -> float:
    """The `excess` of the covariance of e' = F e + N w over its claim, relative to P."""
    loop = _solvable(F, solution)
    if isinstance(loop, LoopPowers):
        # In a clearly stable loop, once F and N are formed, rounding only adds to a misfit. So
        # double precision, at a third of the cost, is enough where it finds none.
        start, residual = _residual(rounded(F), rounded(N), factor, solution.scaled.discrete)
        if (misfit := solution.relative(excess(start + loop.solve(residual)))) <= FULL_ACCURACY:
            return misfit
    return solution.relative(rounded(excess(_covariance(F, N, factor, loop, solution))))


def _residual(F: Any, N: Any, S: Any, discrete: bool) -> tuple[Any, Any]:
    """S S', and its residual in the Lyapunov equation of e' = F e + N w."""
    # Through the factor, a large F magnifies rounding once instead of twice.
    start, moved = S @ S.T, F @ S
    product = moved @ (moved if discrete else S).T
    return start, N @ N.T + (product - start if discrete else product + product.T)


def _covariance(F: Twofold, N: Twofold, factor: Array, loop: Loop, solution: Solution) -> Twofold:
    """The covariance of e' = F e + N w, by iterative refinement from ``factor @ factor.T``."""
    discrete = solution.scaled.discrete
    start, residual = _residual(F, N, Twofold.of(factor), discrete)
    size = max(largest(start.high), ZERO_COVARIANCE * largest(solution.scaled.B) ** 2)
    correction, left = Twofold.of(np.zeros_like(start.high)), residual
    for _ in range(REFINEMENT_STEPS):
        step = loop.solve(symmetric(rounded(left)))
        correction = correction + step
        if largest(step) <= max(NEWTON_CONVERGED * size, SETTLED * largest(correction.high)):
            return start + correction
        product = F @ correction
        left = residual + (product @ F.T - correction if discrete else product + product.T)
    raise np.linalg.LinAlgError("the closed loop is too sensitive for double precision")


def _solvable(F: Twofold, solution: Solution) -> Loop:
    """The loop F in a form that solves Lyapunov equations, if it is stable."""
    if solution.core.regular.solver == "doubling" and len(F.high) >= DOUBLING_ORDER:
        with suppress(np.linalg.LinAlgError):  # they die out only where F is clearly stable
            return LoopPowers(rounded(F), solution.scaled.discrete)
    return _stable_loop(rounded(F), solution)


def _stable_loop(F: Array, solution: Solution) -> ClosedLoop:
    """The loop F, if it is stable but for the poles that optimality puts on the boundary."""
    A, discrete, edge = solution.scaled.A, solution.scaled.discrete, solution.edge
    loop = ClosedLoop(F, discrete, edge)
    if not loop.margin > EPS * largest(A):
        raise np.linalg.LinAlgError("the closed loop is not stable")
    for pole in loop.marginal:
        # Rounding scatters a repeated pole, by the root of its multiplicity.
        zero = edge[np.abs(edge - pole).argmin()]
        copies = np.count_nonzero(np.abs(edge - zero) <= BOUNDARY_SLACK)
        if instability(pole, discrete) > max(TRUSTED_ERROR, BOUNDARY_SLACK ** (2 / copies)):
            raise np.linalg.LinAlgError("a pole on the boundary has crossed it")
    return loop
