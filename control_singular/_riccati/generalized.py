"""The Riccati equation of E x' = A x + w, y = C x + v, for an invertible E.

SLICOT solves it without inverting E, as long as it is regular. A singular one needs the staircase
of the standard form, which costs digits if E is ill-conditioned.
"""

from contextlib import suppress

import numpy as np

from .._errors import NoSolutionError, warn
from .._linalg.arrays import EPS, Array, instability, largest, power_of_two, symmetric
from .._linalg.slicot import generalized_riccati
from .._linalg.tolerances import (
    BOUNDARY_SLACK,
    CLEAR_VALUE,
    FULL_ACCURACY,
    SAFE_AMPLIFICATION,
    TRUSTED_ERROR,
)
from .diagnosis import Terms
from .equation import Equation
from .regular import refine
from .weighted import Answer, solve_weighted


def solve_generalized(
    equation: Equation, E: Array, terms: Terms, tol: float, method: str | None, stabilizing: bool
) -> Answer:
    """P, the gain L on E x', and the eigenvalues of the pencil (A - L C, E)."""
    rows = power_of_two(np.abs(E).max(axis=1, keepdims=True, initial=0.0))
    columns = power_of_two(np.abs(E / rows).max(axis=0, keepdims=True, initial=0.0))
    E, (A, C, weights, discrete, *_) = E / rows / columns, equation
    condition = float(np.linalg.cond(E)) if E.size else 1.0
    if not EPS * condition < CLEAR_VALUE:
        raise NoSolutionError(
            "E is singular, but it must be invertible here. For a descriptor system, pass "
            "cs.dss(A, B, C, D, E) to cs.lqr, cs.dlqr or cs.descriptor_kalman."
        )
    levels = np.concatenate([rows, np.ones((len(C), 1))])
    scaled = Equation(A / rows / columns, C / columns, weights / (levels * levels.T), discrete)
    answer, error = None, np.inf
    if C.size:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            answer, error = _by_slicot(scaled._replace(E=E), condition, stabilizing)
    if answer is None or (error > FULL_ACCURACY and condition <= SAFE_AMPLIFICATION):
        answer, error = _in_standard_form(scaled, E, terms, tol, method, stabilizing)
        error = max(error, EPS * condition)
    if not error <= TRUSTED_ERROR:
        warn(f"E is ill-conditioned, so X may be off by {error:.0e} relative to its size")
    return Answer(answer.P / (columns * columns.T), rows * answer.L, answer.poles)


def _by_slicot(equation: Equation, condition: float, stabilizing: bool) -> tuple[Answer, float]:
    """The answer of SG02AD after Newton's method, and its error."""
    (A, C, _, discrete, _, E), (Q, S, R) = equation, equation.blocks()
    assert E is not None
    P, doubted = generalized_riccati(A, E, C, Q, R, S, discrete, stabilizing)
    found = refine(equation, P, stabilizing)
    distance = instability(found.poles, discrete) / (1.0 if discrete else np.abs(found.poles))
    if not ((distance if stabilizing else -distance) < -BOUNDARY_SLACK).all():
        raise np.linalg.LinAlgError("a pole is not clearly on its side of the boundary")
    # SLICOT's own doubt stands unless Newton's method has converged.
    floor = EPS * condition if doubted and found.error > FULL_ACCURACY else 0.0
    return Answer(symmetric(found.P), found.L, found.poles), max(found.error, floor)


def _in_standard_form(
    equation: Equation, E: Array, terms: Terms, tol: float, method: str | None, stabilizing: bool
) -> tuple[Answer, float]:
    """The answer by way of the state E x, and the share of it that cancellation may have cost."""
    inverse = np.linalg.inv(E)
    standard = equation._replace(A=equation.A @ inverse, C=equation.C @ inverse)
    P, L, poles = solve_weighted(standard, terms, tol, method, stabilizing)
    uncancelled = largest(np.abs(inverse) @ np.abs(P) @ np.abs(inverse).T)
    P = symmetric(inverse @ P @ inverse.T)
    return Answer(P, L, poles), EPS * uncancelled / (largest(P) or 1.0)
