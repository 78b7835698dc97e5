"""The regular Riccati equation: a first solution from SLICOT or doubling, then Newton's method.

A Newton step solves for the covariance that the current gain achieves. So its size is both the
check of that gain and the estimate of the error in P.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from .._linalg.arrays import EPS, Array, instability, largest, power_of_two, solve
from .._linalg.eigen import unseen_modes
from .._linalg.lyapunov import ClosedLoop, balancing_units
from .._linalg.slicot import generalized_lyapunov, lyapunov, riccati_pencil, riccati_schur
from .._linalg.square_root import condition, propagate, square_root
from .._linalg.tolerances import (
    BOUNDARY_SLACK,
    DOUBLING_ORDER,
    FULL_ACCURACY,
    NEWTON_CONVERGED,
    NEWTON_STEPS,
    ROUNDING,
    SAFE_AMPLIFICATION,
    SAFE_CONDITION,
    TRUSTED_ERROR,
    ZERO_COVARIANCE,
)
from .._linalg.twofold import Twofold, rounded
from .._systems.system import System
from .doubling import LoopPowers, cyclic_reduction, riccati_doubling
from .equation import Equation

# Newton's method at least halves its step, even with poles on the boundary, until rounding takes
# over. Steps that shrink by less than this factor are rounding.
NEWTON_STALLED = 0.7
# The square of an error below this is rounding, so one Newton step removes it.
QUADRATIC_RANGE = 1e-8
# What a step leaves is judged by the residual, which misleads where the step was itself rounding.
# So that is done only for steps that are well within TRUSTED_ERROR in any case.
SMALL_STEP = 1e-10
# Steps with a fixed loop that shrink by less than this factor are rounding, or far from a solution.
SETTLING = 0.2
# If Newton's method ends with a larger step, it has found no solution.
USELESS_ERROR = 1e-4

METHODS = (None, "slycot", "doubling")


@dataclass
class RegularSolution:
    """P, its gain L, and an estimate of the relative error in P."""

    equation: Equation
    P: Array
    L: Array
    error: float = 0.0
    solver: str = "SLICOT"

    @cached_property
    def poles(self) -> Array:
        """The eigenvalues of A - L C."""
        return self.equation.poles(self.L)

    @cached_property
    def factor(self) -> Array:
        """F with F F' = P, where the weights are semidefinite."""
        return square_root(self.P)


def solve_regular(
    equation: Equation, method: str | None = None, stabilizing: bool = True
) -> RegularSolution:
    """The stabilizing (or antistabilizing) solution. Raises `LinAlgError` if none is found.

    The weights may be indefinite. Poles may lie on the boundary, at a cost in accuracy that
    the result's `error` shows.
    """
    n, m = len(equation.A), len(equation.C)
    if not n:
        return RegularSolution(equation, np.zeros((0, 0)), np.zeros((0, m)), solver="none")
    found = solve_by_doubling(equation, method) if stabilizing else None
    if found is None:
        with np.errstate(all="ignore"):
            found = refine(equation, slicot_solution(equation, stabilizing), stabilizing)
    return found


def solve_by_doubling(
    equation: Equation, method: str | None, guess: Array | None = None
) -> RegularSolution | None:
    """The stabilizing solution, or None unless `method` wants doubling and it proves accurate.

    It starts from the cheapest that serves: the `guess`, cyclic reduction, or plain doubling.
    """
    if method == "slycot" or (method is None and len(equation.A) < DOUBLING_ORDER):
        return None
    starts = [cyclic_reduction, riccati_doubling]
    for start in starts if guess is None else [lambda _: guess, *starts]:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            return settle(equation, start(equation))
    return None


def settle(equation: Equation, P: Array) -> RegularSolution:
    """Newton's steps with the loop of the first gain, until one shows full accuracy.

    Raises `LinAlgError` if that loop is not clearly stable, or if the steps stop shrinking fast.
    """
    L, before = equation.gain(P), np.inf
    loop = LoopPowers(equation.A - L @ equation.C, equation.discrete)
    residual = equation.residual(P, L)
    while True:
        step = loop.solve(residual)
        P, checked, removed = P + step, L, largest(residual)
        L, size = equation.gain(P), relative_change(equation, step, P)
        del step, residual  # which keeps a large design within memory that it has touched
        steady = largest(L - checked) <= QUADRATIC_RANGE * largest(L)
        if size <= FULL_ACCURACY and steady:
            break
        residual = equation.residual(P, L)
        if size <= SMALL_STEP and steady and size * largest(residual) <= FULL_ACCURACY * removed:
            break
        if not size < SETTLING * before:
            raise np.linalg.LinAlgError("the steps do not settle")
        before = size
    return RegularSolution(equation, P, L, max(size, EPS), "doubling")


def solve_detectable(system: System, method: str | None) -> RegularSolution:
    """The stabilizing solution for a detectable system whose D has full row rank.

    Newton's method starts from SLICOT's solution. If that does not stabilize, or P cannot hold the
    smallest innovations, it works on a factor of P instead, from a gain that is sure to stabilize.
    """
    with suppress(np.linalg.LinAlgError):
        found = solve_regular(Equation.of(system), method)
        if found.error <= TRUSTED_ERROR and _holds_innovations(system, found):
            return found
    with np.errstate(all="ignore"):
        found = square_root_newton(system)
        # The factor has double precision only. Where P holds as much, it can be given more.
        if found.error > FULL_ACCURACY and _holds_innovations(system, found):
            with suppress(np.linalg.LinAlgError):
                refined = refine(found.equation, Twofold.of(found.factor) @ found.factor.T)
                return (
                    replace(refined, solver=found.solver) if refined.error < found.error else found
                )
    return found


def slicot_solution(equation: Equation, stabilizing: bool) -> Array:
    """P from SB02MD if the matrices that it inverts allow, and else from the slower SB02OD."""
    A, C, discrete, (Q, S, R) = equation.A, equation.C, equation.discrete, equation.blocks()
    if not len(C):
        return lyapunov(A, Q, discrete)
    if terms := safe_terms(equation):
        return schur_solution(equation, terms, stabilizing)
    return riccati_pencil(A, C, Q, R, S, discrete, stabilizing)


def safe_terms(equation: Equation) -> tuple[Array, Array, Array] | None:
    """The terms `without_cross_term`, if the inverse of R is moderate beside the weights."""
    try:
        return equation.without_cross_term(SAFE_CONDITION)
    except np.linalg.LinAlgError:
        return None


def schur_solution(equation: Equation, terms: tuple[Array, ...], stabilizing: bool) -> Array:
    """P from these `safe_terms` by SB02MD, or by SB02OD if a discrete A is not safe to invert."""
    (A, W, H), C, discrete = terms, equation.C, equation.discrete
    if not discrete or _safe_to_invert(A):
        return riccati_schur(A, C.T.dot(W.dot(C)), H, discrete, stabilizing)[0]
    Q, S, R = equation.blocks()
    return riccati_pencil(equation.A, C, Q, R, S, discrete, stabilizing)


def _safe_to_invert(A: Array) -> bool:
    """Whether the inverse is moderate, beside both the matrix itself and 1."""
    norm = max(1.0, lapack.dlange("1", A))
    return bool(lapack.dgecon(lapack.dgetrf(A)[0], norm)[0] * SAFE_CONDITION > 1)


def refine(equation: Equation, P: Array | Twofold, stabilizing: bool = True) -> RegularSolution:
    """Newton's method with P and the residual in higher precision, until P stops changing.

    Rounding in the residual is what limits it. Raises `LinAlgError` if it leads to no solution
    with the poles on the side that is asked for.
    """
    A, C, _, discrete, _, E = equation
    iterate, errors = Twofold.of(P), list[float]()
    L = equation.gain(iterate)
    while len(errors) < NEWTON_STEPS and not _finished(errors):
        F, residual = A - L @ C, equation.residual(iterate, L)
        try:
            if E is None:
                step = ClosedLoop(F, discrete).solve(residual)
            else:
                step = generalized_lyapunov(F, E, residual, discrete)
        except np.linalg.LinAlgError:
            # With poles exactly on the boundary there is no step, but P may need none.
            size = largest(equation.weights) + largest(A) * largest(rounded(P))
            errors = errors or [float(np.sqrt(largest(residual) / (size or 1.0)))]
            break
        iterate, before = iterate + step, L
        L = equation.gain(iterate)
        # A small R magnifies the last digits of P in the gain.
        moved = largest(L - before) / (largest(L, A) or 1.0)
        errors.append(max(relative_change(equation, step, rounded(iterate)), moved * moved))
    found = RegularSolution(equation, rounded(iterate), L, errors[-1])
    if not found.error <= USELESS_ERROR or not _on_the_right_side(found, stabilizing):
        raise np.linalg.LinAlgError("the Riccati equation has no solution of the kind asked for")
    return found


def _on_the_right_side(found: RegularSolution, stabilizing: bool) -> bool:
    """Whether the poles are where they belong. Weights with no factor may put one on the edge."""
    A, _, _, discrete, factor, _ = found.equation
    distance = instability(found.poles, discrete)
    slack = BOUNDARY_SLACK * (1.0 if discrete else largest(A, found.poles))
    slack *= (factor is None) * min(1.0, max(found.error, TRUSTED_ERROR) / QUADRATIC_RANGE)
    return bool((distance.max() if stabilizing else -distance.min()) <= slack)


def square_root_newton(system: System) -> RegularSolution:
    """Newton's method on a factor of P, while noise that was added to the sensors fades away.

    It starts from the gain that moves only the unstable modes, and from noise as large as the
    signal. Each step keeps the loop stable, and the fading noise keeps the gain from overshooting.
    """
    A, B, C, D, discrete = system
    (m, n), equation, L = C.shape, Equation.of(system), _first_gain(A, C, discrete)
    signal = largest(C @ ClosedLoop(A - L @ C, discrete).factor(B - L @ D))
    faintest = max(np.linalg.svd(D, compute_uv=False).min(initial=1.0), EPS * largest(C))
    fading = faintest * 4.0 ** np.arange(np.log2(max(signal / faintest, 1.0)) / 2)[::-1]
    added = [*fading, *np.zeros(NEWTON_STEPS)]
    B, P, errors = np.pad(B, ((0, 0), (0, m))), np.zeros((n, n)), list[float]()
    for level in added:
        noise = np.hstack([D, level * np.eye(m)])
        S = ClosedLoop(A - L @ C, discrete).factor(B - L @ noise)
        before, P, gain = P, S @ S.T, _factored_gain(System(A, B, C, noise, discrete), S)
        # The gain feels the small directions of P, which the change in P does not show.
        moved = largest(gain - L) / (largest(gain, A) or 1.0)
        if not level:
            errors.append(max(relative_change(equation, P - before, P), moved * moved))
        L = gain
        if _finished(errors):
            break
    found = RegularSolution(equation, P, L, errors[-1], "square-root Newton steps")
    found.factor = S
    return found


def _first_gain(A: Array, C: Array, discrete: bool) -> Array:
    """`stabilizing_gain`, in units that heed neither the process noise nor that of the sensors."""
    units = balancing_units(A, discrete)
    sensors = power_of_two(np.abs(C * units).max(axis=1))
    A, C = A * units / units[:, None], C * units / sensors[:, None]
    return units[:, None] * stabilizing_gain(A, C, discrete, ROUNDING) / sensors


def stabilizing_gain(A: Array, C: Array, discrete: bool, negligible: float) -> Array:
    """K that makes stable every mode of A - K C that C sees, and leaves stable modes alone.

    The data should be scaled. Couplings below `negligible` are taken for rounding.
    """
    seen, _ = unseen_modes(A, C, discrete, negligible)
    A, C, k = seen.T @ A @ seen, C @ seen, seen.shape[1]
    if not k:
        return np.zeros((len(seen), len(C)))
    # Modes that only their dynamics tell apart must not be hurried beyond those dynamics.
    size, pace = largest(C), 1.0
    if np.linalg.matrix_rank(C, size / SAFE_AMPLIFICATION) < k:
        pace = min(1.0, largest(A - np.trace(A) / k * np.eye(k)))
    # With more sensors than modes, a very fast mode would make the innovations singular.
    sensors, C = np.linalg.qr(C)
    weights = np.diag(np.r_[np.full(k, pace**2), np.ones(len(C))])
    L = solve_regular(Equation(A, C / size, weights, discrete), "slycot").L
    return seen @ L @ sensors.T / size


def _factored_gain(system: System, S: Array) -> Array:
    """The best gain at P = S S'."""
    A, B, C, D, discrete = system
    if discrete:
        return condition(propagate(A, B, S), propagate(C, D, S))[0]
    directions, triangle = np.linalg.qr(D.T)
    return solve(triangle, (B @ directions + S @ solve(triangle.T, C @ S).T).T).T


def _holds_innovations(system: System, found: RegularSolution) -> bool:
    """Whether the smallest innovation stands clear of the rounding in P."""
    if not system.discrete or not system.C.size:
        return True
    innovations = propagate(system.C, system.D, found.factor)
    uncancelled = np.abs(system.C) @ np.sqrt(np.abs(found.P.diagonal()))
    sizes = np.maximum(uncancelled, np.abs(innovations).max(axis=1))
    smallest = np.linalg.svd(innovations / sizes[:, None], compute_uv=False)[-1]
    return bool(smallest**2 * SAFE_CONDITION > 1)


def _finished(errors: list[float]) -> bool:
    """Whether Newton's method, whose steps had these sizes, has converged or can do no more."""
    if not errors:
        return False
    stalled = len(errors) > 3 and min(errors[-2:]) > NEWTON_STALLED * min(errors[:-2])
    return not errors[-1] > NEWTON_CONVERGED or (stalled and errors[-1] < USELESS_ERROR)


def relative_change(equation: Equation, change: Array, P: Array) -> float:
    """The size of `change` beside P or, where P is as good as zero, beside the noise."""
    size = max(largest(P), ZERO_COVARIANCE * largest(equation.weights[: len(P), : len(P)]))
    return largest(change) / (size or 1.0)
