"""Riccati equations and their gains, with MATLAB's ``[]`` for an argument that is left out."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import control as ct
import numpy as np

from .._estimation.steady import gains as estimators
from .._models.calls import Function
from .._models.checks import check_choice, real_matrix, state_matrix, symmetric_matrix
from .._synthesis import equations, regulators
from .._synthesis.regulators import Results


def unless_empty(value: Any) -> Any:
    """None for MATLAB's ``[]``, and otherwise `value`."""
    if isinstance(value, np.ndarray):
        return value if value.size else None
    return None if isinstance(value, list | tuple) and not value else value


def dare(
    A: Any, B: Any, Q: Any, R: Any = None, S: Any = None, E: Any = None, stabilizing: bool = True,
    method: str | None = None, *, tol: float | None = None,
) -> Results:  # fmt: skip
    """``X, L, G = dare(A, B, Q, R, S, E)``, as `control_singular.dare`.

    ``[]`` stands for no inputs B, and for R = I, S = 0 and E = I.

    Examples
    --------
    >>> from control_singular.matlab import dare
    >>> X, L, G = dare(2, 1, 0, [], [], [])
    >>> X.round(6)
    array([[3.]])
    """
    return equations.dare(*_equation(A, B, Q, R, S, E), stabilizing, method, tol=tol)


def care(
    A: Any, B: Any, Q: Any, R: Any = None, S: Any = None, E: Any = None, stabilizing: bool = True,
    method: str | None = None, *, tol: float | None = None,
) -> Results:  # fmt: skip
    """``X, L, G = care(A, B, Q, R, S, E)``, as `control_singular.care`.

    ``[]`` stands for no inputs B, and for R = I, S = 0 and E = I.

    Examples
    --------
    >>> from control_singular.matlab import care
    >>> X, L, G = care(1, 1, 3, [], [], 1)
    >>> X.round(6)
    array([[3.]])
    """
    return equations.care(*_equation(A, B, Q, R, S, E), stabilizing, method, tol=tol)


def _signature_of(function: Function) -> Callable[[Any], Function]:
    """Let `help` show the arguments of the `function` that they are passed on to."""

    def decorate(caller: Any) -> Function:
        caller.__signature__ = inspect.signature(function)
        return caller

    return decorate


@_signature_of(regulators.dlqr)
def dlqr(*args: Any, **options: Any) -> Results:
    """``K, S, e = dlqr(A, B, Q, R, N)`` or ``dlqr(sys, Q, R, N)``, as `control_singular.dlqr`.

    ``[]`` stands for N = 0.

    Examples
    --------
    >>> from control_singular.matlab import dlqr
    >>> K, S, e = dlqr(2, 1, 1, 0, [])
    >>> K.round(6)
    array([[2.]])
    """
    return regulators.dlqr(*_weights(args, 2), **_keywords(options))


@_signature_of(regulators.lqr)
def lqr(*args: Any, **options: Any) -> Results:
    """``K, S, e = lqr(A, B, Q, R, N)`` or ``lqr(sys, Q, R, N)``, as `control_singular.lqr`.

    ``[]`` stands for N = 0.

    Examples
    --------
    >>> from control_singular.matlab import lqr
    >>> K, S, e = lqr(1, 1, 3, 1, [])
    >>> K.round(6)
    array([[3.]])
    """
    return regulators.lqr(*_weights(args, 2), **_keywords(options))


@_signature_of(estimators.dlqe)
def dlqe(*args: Any, **options: Any) -> Results:
    """``L, P, E = dlqe(A, G, C, QN, RN, NN)``, or with `sys`, as `control_singular.dlqe`.

    ``[]`` stands for NN = 0. L is the predictor gain, as in python-control; MATLAB's `dlqe`
    returns the gain of the measurement update, which `kalman` gives here as Mx.

    Examples
    --------
    >>> from control_singular.matlab import dlqe
    >>> L, P, E = dlqe(2, 1, 1, 1, 0, [])
    >>> L.round(6)
    array([[2.]])
    """
    return estimators.dlqe(*_weights(args, 3), **_keywords(options))


@_signature_of(estimators.lqe)
def lqe(*args: Any, **options: Any) -> Results:
    """``L, P, E = lqe(A, G, C, QN, RN, NN)``, or with `sys`, as `control_singular.lqe`.

    ``[]`` stands for NN = 0.

    Examples
    --------
    >>> from control_singular.matlab import lqe
    >>> L, P, E = lqe(1, 1, 1, 3, 1, [])
    >>> L.round(6)
    array([[3.]])
    """
    return estimators.lqe(*_weights(args, 3), **_keywords(options))


def _equation(A: Any, B: Any, Q: Any, *optional: Any) -> tuple[Any, Any, Any, Any, Any, Any]:
    if isinstance(B, list | tuple) and not B:
        B = np.zeros((len(state_matrix(A)), 0))
    R, S, E = map(unless_empty, optional)
    return A, B, Q, R, S, E


def _weights(args: tuple[Any, ...], matrices: int) -> tuple[Any, ...]:
    """`args` without an empty third weight. The first two are empty for want of signals only."""
    by_system = args and isinstance(args[0], ct.InputOutputSystem)
    third = (1 if by_system else matrices) + 2
    return (*args[:third], *map(unless_empty, args[third:]))


def _keywords(options: dict[str, Any]) -> dict[str, Any]:
    optional = ("N", "NN", "integral_action")
    return {key: unless_empty(v) if key in optional else v for key, v in options.items()}


def idare(
    A: Any, B: Any, Q: Any, R: Any = None, S: Any = None, E: Any = None, *options: str,
    tol: float | None = None,
) -> Results:  # fmt: skip
    """Solve a discrete algebraic Riccati equation, in MATLAB's call form.

    Parameters
    ----------
    A, B, Q, R, S, E : array_like
        As in `control_singular.dare`, singular weights included. ``[]`` stands for the
        defaults R = I, S = 0 and E = I.
    *options : str
        "anti" asks for the antistabilizing solution. "noscaling" is accepted and ignored.
    tol : float, optional
        Relative tolerance of the rank decisions.

    Returns
    -------
    X : ndarray
        The solution.
    K : ndarray
        The gain, for u = -K x.
    L : ndarray
        The closed-loop poles.

    Raises
    ------
    NoSolutionError
        Where MATLAB would return empty matrices.

    Examples
    --------
    >>> from control_singular.matlab import idare
    >>> X, K, L = idare([[-0.9, -0.3], [0.7, 0.1]], [[1], [1]], [[1, 0], [0, 3]], 0.1, [], [])
    >>> K.round(4)
    array([[-0.2216, -0.1297]])
    """
    (R, S, E), stabilizing = _optional([R, S, E], options)
    X, poles, K = dare(A, B, Q, R, S, E, stabilizing, tol=tol)
    return X, K, poles


def icare(
    A: Any, B: Any, Q: Any, R: Any = None, S: Any = None, E: Any = None, G: Any = None,
    *options: str, tol: float | None = None,
) -> Results:  # fmt: skip
    """Solve a continuous algebraic Riccati equation, in MATLAB's call form.

    The equation is ::

        A'XE + E'XA + E'XGXE - (E'XB + S) R^+ (B'XE + S') + Q = 0

    Parameters
    ----------
    A, B, Q, R, S, E : array_like
        As in `control_singular.care`. ``[]`` stands for B = 0, R = I, S = 0 and E = I.
    G : array_like, optional
        A symmetric matrix of either sign; 0 by default.
    *options, tol
        As in `idare`.

    Returns
    -------
    X : ndarray
        The solution.
    K : ndarray
        The gain, for u = -K x.
    L : ndarray
        The closed-loop poles, the eigenvalues of (A + GXE - BK, E).

    Raises
    ------
    NoSolutionError
        Where MATLAB would return empty matrices, or if no finite gain exists.

    Examples
    --------
    >>> from control_singular.matlab import icare
    >>> X, K, L = icare(1, [], 3, [], [], [], -1)  # 2X - X^2 + 3 = 0
    >>> print(X.round(6), L.real.round(6))
    [[3.]] [-2.]
    """
    (R, S, E, G), stabilizing = _optional([R, S, E, G], options)
    n = len(state_matrix(A))
    B = np.zeros((n, 0)) if unless_empty(B) is None else real_matrix(B, "B", rows=n)
    if G is None:
        X, poles, K = care(A, B, Q, R, S, E, stabilizing, tol=tol)
    else:
        G = symmetric_matrix(G, "G", n)
        X, poles, K = equations.care_with_quadratic_term(A, B, (Q, R, S), E, G, stabilizing, tol)
    return X, K, poles


def _optional(matrices: list[Any], options: Sequence[str]) -> tuple[list[Any], bool]:
    """The matrices that were given, and whether the solution is to stabilize."""
    words = [value for value in matrices if isinstance(value, str)] + list(options)
    for word in words:
        check_choice(word, "an option", ("anti", "noscaling"))
    given = [None if isinstance(value, str) else unless_empty(value) for value in matrices]
    return given, "anti" not in words
