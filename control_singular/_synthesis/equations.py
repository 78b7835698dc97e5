"""`dare` and `care`: python-control's Riccati solvers, for singular weights too."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .._linalg.arrays import Array, largest
from .._linalg.tolerances import EIGENSOLVER_ERROR
from .._models.calls import solver_choice
from .._models.checks import real_matrix, state_matrix, symmetric_matrix, tolerance
from .._models.plant import cross_matrix
from .._models.systems import numbered
from .._riccati.diagnosis import Terms
from .._riccati.equation import Equation
from .._riccati.generalized import solve_generalized
from .._riccati.weighted import solve_weighted


def dare(
    A: Any,
    B: Any,
    Q: Any,
    R: Any,
    S: Any = None,
    E: Any = None,
    stabilizing: bool = True,
    method: str | None = None,
    *,
    tol: float | None = None,
) -> tuple[Array, Array, Array]:
    """Solve a discrete algebraic Riccati equation, singular or not.

    The equation is ::

        A'XA - E'XE - (A'XB + S) (B'XB + R)^+ (B'XA + S') + Q = 0

    With semidefinite weights, R and B'XB + R may be singular. X is then the least cost over all
    stabilizing inputs, and of the many optimal gains G is one that stabilizes. Indefinite
    weights, as in H-infinity design, need B'XB + R to be invertible.

    Parameters
    ----------
    A, B : array_like
        The plant, n by n and n by m.
    Q, R : array_like
        Symmetric weights. A scalar is that multiple of I, and a vector is a diagonal.
    S : array_like, optional
        The cross weight, n by m.
    E : array_like, optional
        An invertible n by n matrix; I by default.
    stabilizing : bool, optional
        False asks for the solution whose closed-loop poles are all unstable.
    method : {None, "slycot", "doubling", "scipy"}, optional
        The solver to try first. None chooses by order; "scipy" is accepted and does the same.
    tol : float, optional
        Relative tolerance of the rank decisions, after scaling. The default is 1e-11.

    Returns
    -------
    X : ndarray
        The solution.
    L : ndarray
        The closed-loop poles. One lies on the boundary only where optimality puts it.
    G : ndarray
        The gain, for u = -G x.

    Raises
    ------
    NoSolutionError
        If there is no such solution. It names the mode to blame, where there is one.

    Examples
    --------
    Two identical inputs that cost nothing share the work:

    >>> import control_singular as cs
    >>> X, poles, G = cs.dare(2, [[1, 1]], 1, 0)
    >>> X.round(6), G.round(6)
    (array([[1.]]), array([[1.], [1.]]))
    """
    return _solve(A, B, Q, R, S, E, True, stabilizing, method, tol)


def care(
    A: Any,
    B: Any,
    Q: Any,
    R: Any = None,
    S: Any = None,
    E: Any = None,
    stabilizing: bool = True,
    method: str | None = None,
    *,
    tol: float | None = None,
) -> tuple[Array, Array, Array]:
    """Solve a continuous algebraic Riccati equation, singular or not.

    The equation is ::

        A'XE + E'XA - (E'XB + S) R^+ (B'XE + S') + Q = 0

    With semidefinite weights, R may be singular as long as a finite gain is optimal, and modes
    on the imaginary axis need no weight. Indefinite weights need R to be invertible.

    Parameters
    ----------
    A, B, Q, R, S, E, stabilizing, method, tol
        As in `dare`. R is I by default.

    Returns
    -------
    X : ndarray
        The solution.
    L : ndarray
        The closed-loop poles. One lies on the boundary only where optimality puts it.
    G : ndarray
        The gain, for u = -G x.

    Raises
    ------
    NoSolutionError
        If there is no such solution, or if the optimal control is impulsive. `solve_riccati`
        gives X in that case.

    Examples
    --------
    A mass whose speed costs but whose position does not:

    >>> import control_singular as cs
    >>> X, poles, G = cs.care([[0, 1], [0, 0]], [[0], [1]], [0, 4], 1)
    >>> X.round(6)
    array([[0., 0.],
           [0., 2.]])
    """
    return _solve(A, B, Q, R, S, E, False, stabilizing, method, tol)


def care_with_quadratic_term(
    A: Array, B: Array, weights: Sequence[Any], E: Any, G: Array, stabilizing: bool, tol: Any
) -> tuple[Array, Array, Array]:
    """`care` with the further term E'XGXE, which acts as inputs of weight 1 or -1."""
    (n, m), (Q, R, S) = B.shape, weights
    units = np.sqrt(np.abs(G.diagonal()))
    units[units == 0] = np.sqrt(largest(G)) or 1.0
    values, vectors = np.linalg.eigh(G / units / units[:, None])
    kept = np.abs(values) > EIGENSOLVER_ERROR * n * largest(values)
    inputs = units[:, None] * vectors[:, kept] * np.sqrt(np.abs(values[kept]))
    R = block_diag(symmetric_matrix(1 if R is None else R, "R", m), np.diag(-np.sign(values[kept])))
    S = None if S is None else np.hstack([cross_matrix(S, "S", n, m), 0 * inputs])
    X, poles, K = care(A, np.hstack([B, inputs]), Q, R, S, E, stabilizing, tol=tol)
    return X, poles, K[:m]


def joint_weight(Q: Any, R: Any, N: Any, n: int, m: int, cross_name: str = "N") -> Array:
    """[[Q, N], [N', R]], from the weights as the user gave them."""
    joint = np.zeros((n + m, n + m))
    joint[:n, :n] = symmetric_matrix(Q, "Q", n)
    joint[n:, n:] = symmetric_matrix(R, "R", m)
    if N is not None:
        joint[:n, n:] = cross_matrix(N, cross_name, n, m)
        joint[n:, :n] = joint[:n, n:].T
    return joint


def _solve(
    A: Any, B: Any, Q: Any, R: Any, S: Any, E: Any, discrete: bool, stabilizing: bool,
    method: str | None, tol: float | None,
) -> tuple[Array, Array, Array]:  # fmt: skip
    tol, method = tolerance(tol), solver_choice(method)
    A = state_matrix(A)
    n = len(A)
    B = real_matrix(B, "B", rows=n)
    weights = joint_weight(Q, 1.0 if R is None else R, S, n, B.shape[1], "S")
    equation = Equation(A.T, B.T, weights, discrete)
    options = Terms("control", numbered("x", n)), tol, method, stabilizing
    if E is None:
        X, L, poles = solve_weighted(equation, *options)
    else:
        X, L, poles = solve_generalized(equation, real_matrix(E, "E", n, n).T, *options)
    return X, poles, L.T
