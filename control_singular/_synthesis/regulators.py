"""`lqr` and `dlqr`: python-control's regulator design, for singular weights too."""

from typing import Any

import numpy as np
from control.exception import ControlDimension
from scipy.linalg import block_diag

from .._errors import ArgumentShapeError, NoSolutionError, format_names
from .._linalg.arrays import Array, symmetric
from .._linalg.cancellation import multiply_cleanly
from .._models.calls import Call, read_call, solver_choice, system_or_matrices
from .._models.checks import check_order, real_matrix, tolerance
from .._models.descriptor import warn_of
from .._models.systems import numbered
from .._riccati.diagnosis import Terms
from .._riccati.equation import Equation
from .._riccati.weighted import solve_weighted
from .._systems.reduction import Decomposition, decompose
from .._systems.system import System
from .equations import control_equation


@system_or_matrices
def dlqr(
    A: Any,
    B: Any = None,
    Q: Any = None,
    R: Any = None,
    N: Any = None,
    *,
    control_indices: Any = None,
    integral_action: Any = None,
    method: str | None = None,
    tol: float | None = None,
) -> tuple[Array, Array, Array]:
    """Discrete linear quadratic regulator, for inputs that may cost nothing.

    Call it as ``dlqr(sys, Q, R[, N])`` or ``dlqr(A, B, Q, R[, N])``. The feedback u = -K x
    minimizes the sum of x'Qx + u'Ru + 2 x'Nu over all stabilizing inputs. R may be singular,
    and inputs may outnumber the outputs that cost (Gu, Cao and Badr, 2006). Many gains are then
    optimal, and K is one that stabilizes.

    Parameters
    ----------
    A, B : array_like
        The plant. A discrete-time system may stand for both. For a `DescriptorSystem`, Q, K
        and S refer to all of its states, and the poles are the finite ones.
    Q, R, N : array_like
        The weights. A scalar is that multiple of I, and a vector is a diagonal. N is optional.
    control_indices : int, slice, or list of int or str, optional
        Which inputs are u; all by default. R, N and the rows of K refer to these, in this
        order, so the plant of `reduced_kalman` serves here too. A bare integer k means the
        first k inputs.
    integral_action : array_like, optional
        A matrix C. The plant gets integrators of C x as further states, which Q and K include.
    method, tol
        As in `dare`.

    Returns
    -------
    K : ndarray
        The gain.
    S : ndarray
        The solution of the Riccati equation: x'Sx is the least cost from x.
    E : ndarray
        The closed-loop poles.

    Raises
    ------
    NoSolutionError
        If no input stabilizes the plant at finite cost. It names the mode and its states. Also
        if a weighted state of a descriptor system holds a future sample of the input.

    Examples
    --------
    With a free input, the best control of a position is deadbeat:

    >>> import control_singular as cs
    >>> K, S, E = cs.dlqr([[1, 1], [0, 1]], [[0], [1]], [1, 0], 0)
    >>> K.round(6)
    array([[1., 2.]])
    """
    call = read_call("dlqr", {"A": A, "B": B}, True, control_indices)
    return _regulator(call, (Q, R, N), integral_action, method, tol)


@system_or_matrices
def lqr(
    A: Any,
    B: Any = None,
    Q: Any = None,
    R: Any = None,
    N: Any = None,
    *,
    control_indices: Any = None,
    integral_action: Any = None,
    method: str | None = None,
    tol: float | None = None,
) -> tuple[Array, Array, Array]:
    """Continuous linear quadratic regulator, for weights that may be singular.

    Call it as ``lqr(sys, Q, R[, N])`` or ``lqr(A, B, Q, R[, N])``. The feedback u = -K x
    minimizes the integral of x'Qx + u'Ru + 2 x'Nu. A discrete-time `sys` goes to `dlqr`.

    Parameters
    ----------
    A, B : array_like
        The plant. A system, which may be a `DescriptorSystem`, may stand for both.
    Q, R, N, control_indices, integral_action, method, tol
        As in `dlqr`.

    Returns
    -------
    K : ndarray
        The gain.
    S : ndarray
        The solution of the Riccati equation.
    E : ndarray
        The closed-loop poles.

    Raises
    ------
    NoSolutionError
        If no input stabilizes the plant at finite cost, or if the optimal control is impulsive.
        `solve_riccati` gives the least cost in that case. Also if a weighted state of a descriptor
        system holds a derivative of the input.

    Examples
    --------
    >>> import control_singular as cs
    >>> K, S, E = cs.lqr([[0, 1], [0, 0]], [[0], [1]], [1, 2], 1)
    >>> K.round(6)
    array([[1., 2.]])
    """
    call = read_call("lqr", {"A": A, "B": B}, False, control_indices)
    return _regulator(call, (Q, R, N), integral_action, method, tol)


def _regulator(
    call: Call,
    weights: tuple[Any, Any, Any],
    integral_action: Any,
    method: str | None,
    tol: float | None,
) -> tuple[Array, Array, Array]:
    A, B, _, discrete, states, E = call
    if integral_action is not None:
        C = _integrated(integral_action, len(A))
        memory = np.eye(len(C)) * discrete
        A = np.block([[A, np.zeros(C.T.shape)], [C, memory]])
        B = np.pad(B, ((0, len(C)), (0, 0)))
        E = None if E is None else block_diag(E, np.eye(len(C)))
        states = [*states, *numbered("integrator", len(C))]
    equation = control_equation(A, B, weights, "N", discrete)
    tol, method = tolerance(tol), solver_choice(method)
    if E is None:
        X, L, poles = solve_weighted(equation, Terms("control", states), tol, method)
        return L.T, X, poles
    parts = decompose(E, System(A, B, A[:0], B[:0], discrete), tol)
    warn_of(parts.doubts)
    equation = _dynamic_equation(parts, equation.weights, states, tol)
    X, L, poles = solve_weighted(equation, Terms("control", parts.labels(states)), tol, method)
    return L.T @ parts.coordinates, symmetric(parts.coordinates.T @ X @ parts.coordinates), poles


def _dynamic_equation(
    parts: Decomposition, weights: Array, states: list[str], tol: float
) -> Equation:
    """The Riccati equation of a descriptor system's dynamic part, for `weights` on [x; u]."""
    A, B, _, _, discrete = parts.dynamic
    names = [states[i] for i in parts.felt(weights[:, : len(states)], 1, tol)]
    if names:
        what, result = "A derivative", "the input would have to be smooth"
        if discrete:
            what, result = "A future sample", "the cost now depends on inputs yet to be chosen"
        raise NoSolutionError(
            f"{what} of the input reaches {format_names(names)}, so {result}, and no gain is "
            "optimal. Give no weight there, or make the input a state and its change the input.",
            states=names,
        )
    signals = np.block([[parts.basis, parts.polynomial[0]], [0 * B.T, np.eye(B.shape[1])]])
    weights = multiply_cleanly(signals.T, multiply_cleanly(weights, signals, tol), tol)
    return Equation(A.T, B.T, symmetric(weights), discrete)


def _integrated(integral_action: Any, order: int) -> Array:
    """The matrix of the signals to integrate."""
    try:
        C = real_matrix(integral_action, "integral_action", columns=order)
    except ControlDimension as error:
        raise ArgumentShapeError(str(error)) from None
    check_order(order + len(C), "with integral_action, the plant")
    return C
