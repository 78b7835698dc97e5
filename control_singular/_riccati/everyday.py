"""The everyday equation: with a sound R and a loop clear of the boundary, nothing is singular.

Most such equations are small, and their time goes to the calls into NumPy and not to arithmetic.
So the calls here are few, and ``a.dot(b)`` stands for ``a @ b``, at half its overhead.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._linalg.arrays import EPS, EXTENDED, Array, frobenius, instability, inverse, largest
from .._linalg.slicot import lyapunov_and_poles, riccati_schur
from .._linalg.tolerances import DEFAULT_TOL, DOUBLING_ORDER, FULL_ACCURACY, SAFE_AMPLIFICATION
from .._systems.scaling import EVEN_RANGE, Units, choose_units, entry_sizes, evenly_sized
from .equation import Equation
from .regular import QUADRATIC_RANGE, safe_terms, schur_solution, solve_by_doubling

# From this order on, doubling is the quicker way to the solution of an everyday equation.
EVERYDAY_DOUBLING_ORDER = 30
# With no entry above this, a step in extended precision makes up for the user's units.
LARGE_ENTRY = 2.0**8
# The first solution errs by the rounding of double precision, as the equation magnifies it. The
# first step leaves that of its extended residual, magnified alike: this share of itself. A later
# step may be all rounding, and counts in full.
LEFT_BY_STEPS = float(np.spacing(np.ones(1, EXTENDED)[0])) / EPS, 1.0


class Answer(NamedTuple):
    """The solution, the gain and the closed-loop poles, in filter form."""

    P: Array
    L: Array
    poles: Array

    def restored(self, units: Units) -> "Answer":
        """The answer in the user's units, if the equation was scaled to these `units`."""
        return Answer(units.covariance(self.P), units.gain(self.L), units.rate * self.poles)


def solve_everyday(equation: Equation, method: str | None) -> Answer | None:
    """The stabilizing solution, or None unless Newton's steps show it fully accurate."""
    A, C, levels = equation.A, equation.C, equation.levels()
    if not C.size:
        return None
    small = len(A) < EVERYDAY_DOUBLING_ORDER
    if evenly_sized(entry_sizes(A, C, levels), LARGE_ENTRY if small else EVEN_RANGE[1]):
        answer = _solve_scaled(equation, method)  # a fit of units would double a small one's time
        if answer or not small:
            return answer
    if not levels[len(A) :].all():
        return None
    units = choose_units(equation.with_levels())
    answer = _solve_scaled(equation.scaled(units), method)
    return answer and answer.restored(units)


def _solve_scaled(equation: Equation, method: str | None) -> Answer | None:
    n, terms = len(equation.A), safe_terms(equation)
    if terms is None:
        return None
    doubles = method == "doubling" or (method is None and n >= EVERYDAY_DOUBLING_ORDER)
    if doubles and (found := solve_by_doubling(equation, "doubling")):
        P, L, poles = found.P, found.L, found.poles
        if n < DOUBLING_ORDER:  # where refinement in higher precision costs little
            sure = _clear_of_boundary(poles, equation.A - L @ equation.C, equation.discrete)
        else:
            sure = instability(poles, equation.discrete).max() < 0
        return Answer(P, L, poles) if sure else None
    try:
        if equation.discrete:
            return _checked_discrete(equation, schur_solution(equation, terms, True))
        return _solve_continuous(equation, *terms)
    except np.linalg.LinAlgError:
        return None


def _checked_discrete(equation: Equation, P: Array) -> Answer | None:
    """P after a Newton step or two, if they show it fully accurate and its loop stable."""
    L = equation.gain(P)
    for share in LEFT_BY_STEPS:
        F, residual = equation.A - L.dot(equation.C), equation.residual(P.astype(EXTENDED), L)
        step, poles = lyapunov_and_poles(F, residual, True)
        if not _clear_of_boundary(poles, F, True):
            return None
        P, before = P + step, L
        L = equation.gain(P)
        moved = frobenius(L - before) / (frobenius(L) or 1.0)
        if share * frobenius(step) <= FULL_ACCURACY * frobenius(P) and moved <= QUADRATIC_RANGE:
            return Answer(P, L, poles if moved <= DEFAULT_TOL else equation.poles(L))
    return None


def _solve_continuous(equation: Equation, A: Array, W: Array, H: Array) -> Answer | None:
    """The solution from the terms `without_cross_term`, checked in the same way.

    The Hamiltonian's Schur form holds one of the optimal loop, F' = U T inv(U), which spares the
    steps a second decomposition. The loop of the final gain must then prove to have that form.
    """
    C, S = equation.C, equation.weights[: len(A), len(A) :]
    P, U, T, poles = riccati_schur(A, C.T.dot(W.dot(C)), H, False, True)
    if not _clear_of_boundary(poles, A, False):
        return None
    L, V = (P.dot(C.T) + S).dot(W), inverse(U)
    for share in LEFT_BY_STEPS:
        residual = equation.residual(P.astype(EXTENDED), L)
        X, scale, _ = lapack.dtrsyl(T, T, U.T.dot(residual).dot(U), "T")
        step = V.T.dot(X).dot(V) * (-0.5 / scale)
        step += step.T.copy()
        P += step
        L = (P.dot(C.T) + S).dot(W)
        if share * frobenius(step) <= FULL_ACCURACY * frobenius(P):
            misfit = frobenius(V.dot((equation.A - L.dot(C)).T).dot(U) - T)
            return Answer(P, L, poles) if _is_harmless(misfit, T) else None
    return None


def _is_harmless(change: float, T: Array) -> bool:
    """Whether so large a change keeps the Schur form T stable, and its Lyapunov solutions alike."""
    if change <= QUADRATIC_RANGE * frobenius(T):
        return True
    # High gains make U ill-conditioned, and the change is its rounding. Lyapunov's bound decides.
    X, scale, _ = lapack.dtrsyl(T, T, np.eye(len(T)), "T")
    return 2 * change * frobenius(X) <= scale / SAFE_AMPLIFICATION


def _clear_of_boundary(poles: Array, matrix: Array, discrete: bool) -> bool:
    """Whether a step shows the error. Next to the boundary, a residual can vanish by rounding.

    The `poles` carry the rounding of the `matrix` that they were found from.
    """
    radius = max(map(abs, poles.tolist()))
    margin = 1 - radius if discrete else -max(poles.real.tolist())
    return EPS * max(radius, largest(matrix)) < FULL_ACCURACY * margin
