"""`lqi`, `lqry` and `lqrd`: LQ gains with integrators, for output weights, and for sampling."""

from numbers import Real
from typing import Any

import control as ct
import numpy as np
import scipy.linalg

from .._errors import MissingArgumentError
from .._linalg.arrays import Array, symmetric
from .._models.checks import factor_of, real_matrix, state_matrix, symmetric_matrix, tolerance
from .._models.descriptor import DescriptorSystem
from .._models.plant import cross_matrix, unused_labels
from .._models.sampling import Sampler
from .._models.systems import arrays_of, as_statespace, numbered, statespace
from .._riccati.diagnosis import Terms
from .._riccati.weighted import solve_factored
from .._synthesis.regulators import lqr
from .._systems.reduction import require_square
from .._systems.system import System
from .riccati import Results, unless_empty


def lqi(sys: Any, Q: Any, R: Any, N: Any = None, *, tol: float | None = None) -> Results:
    """LQ gain with integral action on every output, in MATLAB's call form.

    The feedback is u = -K [x; xi], where xi is the integral of r - y. In discrete time
    xi[n+1] = xi[n] + Ts (r[n] - y[n]).

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant, from u to y.
    Q, R, N : array_like
        The weights on [x; xi] and on u, and the optional cross weight. Any may be singular.
    tol : float, optional
        Relative tolerance of the rank decisions.

    Returns
    -------
    K : ndarray
        The gain.
    S : ndarray
        The solution of the Riccati equation.
    e : ndarray
        The closed-loop poles.

    Raises
    ------
    NoSolutionError
        As in `control_singular.lqr`. A mode in xi that no input reaches means that the plant
        cannot hold its outputs at every setpoint: it has too few inputs, or no gain at rest.

    See Also
    --------
    lqgtrack : The servo controller with this gain.

    Examples
    --------
    >>> import control as ct
    >>> from control_singular.matlab import lqi
    >>> K, S, e = lqi(ct.ss(0, 1, 1, 0), [2, 1], 1)
    >>> K.round(6)
    array([[ 2., -1.]])
    """
    return lqr(with_integrators(_checked(sys)), Q, R, unless_empty(N), tol=tol)


def _checked(sys: Any) -> ct.LTI:
    if not isinstance(sys, DescriptorSystem):
        return as_statespace(sys)
    require_square(sys.E)
    return sys


def with_integrators(sys: ct.LTI) -> ct.LTI:
    """The plant with the integrals of -y as further states."""
    A, B, C, D, discrete = arrays_of(sys)
    step, memory = integrator(sys.dt, len(C))
    A, B = np.block([[A, np.zeros(C.T.shape)], [-step @ C, memory]]), np.vstack([B, -step @ D])
    C, states = np.pad(C, ((0, 0), (0, len(C)))), sys.state_labels + unused("xi", len(C), sys)
    if isinstance(sys, DescriptorSystem):
        E = scipy.linalg.block_diag(sys.E, np.eye(len(C)))
        return DescriptorSystem(A, B, C, D, E, sys.dt, states=states)
    return statespace(System(A, B, C, D, discrete), sys.dt, states=states)


def integrator(dt: Any, count: int) -> tuple[Array, Array]:
    """B and A of so many integrators; in discrete time, by the forward Euler rule."""
    return np.eye(count) * float(dt or 1), np.eye(count) * bool(dt)


def unused(base: str, count: int, sys: ct.LTI) -> list[str]:
    """Numbered names that no signal of `sys` has."""
    return unused_labels(base, count, sys.input_labels + sys.output_labels + sys.state_labels)


def lqry(sys: Any, Q: Any, R: Any, N: Any = None, *, tol: float | None = None) -> Results:
    """LQ gain for weights on the outputs, in MATLAB's call form.

    The feedback u = -K x minimizes the integral or sum of y'Qy + u'Ru + 2 y'Nu.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant, from u to y.
    Q, R, N : array_like
        The weights; N is optional. Any may be singular.
    tol : float, optional
        Relative tolerance of the rank decisions.

    Returns
    -------
    K, S, e : ndarray
        The gain, the solution of the Riccati equation and the closed-loop poles.

    Raises
    ------
    NoSolutionError
        As in `control_singular.lqr`.

    Examples
    --------
    >>> import control as ct
    >>> from control_singular.matlab import lqry
    >>> K, S, e = lqry(ct.ss([[1, 1], [0, 1]], [[0], [1]], [[1, 0]], 0, dt=1), 1, 0)
    >>> K.round(6)
    array([[1., 2.]])
    """
    sys = _checked(sys)
    _, _, C, D, _ = arrays_of(sys)
    n, (p, m) = C.shape[1], D.shape
    signals = np.block([[C, D], [np.zeros((m, n)), np.eye(m)]])
    weights = symmetric(signals.T @ _joint_weight(Q, R, N, p, m) @ signals)
    return lqr(sys, weights[:n, :n], weights[n:, n:], weights[:n, n:], tol=tol)


def lqrd(
    A: Any, B: Any, Q: Any, R: Any, N: Any = None, Ts: Any = None, *, tol: float | None = None
) -> Results:
    """Discrete LQ gain for a continuous plant and cost, in MATLAB's call form.

    Call it as ``lqrd(A, B, Q, R, Ts)`` or ``lqrd(A, B, Q, R, N, Ts)``. The feedback
    u[n] = -K x[n], held between samples, minimizes the integral of x'Qx + u'Ru + 2 x'Nu.

    Parameters
    ----------
    A, B : array_like
        The continuous plant.
    Q, R, N : array_like
        The weights, which together must be positive semidefinite. Any may be singular.
    Ts : float
        The sampling time.
    tol : float, optional
        Relative tolerance of the rank decisions.

    Returns
    -------
    K, S, e : ndarray
        The gain, the solution of the discrete Riccati equation and the discrete poles.

    Raises
    ------
    NoSolutionError
        If no held input stabilizes the plant.

    See Also
    --------
    kalmd : The filter that goes with it.

    Examples
    --------
    A free input has a finite gain once it is held:

    >>> from control_singular.matlab import lqrd
    >>> K, S, e = lqrd(0, 1, 1, 0, 0.1)
    >>> K.round(3)
    array([[12.679]])
    """
    if Ts is None:
        N, Ts = None, N
    if Ts is None:
        raise MissingArgumentError("not enough arguments: call lqrd(A, B, Q, R[, N], Ts)")
    tol, Ts, A = tolerance(tol), sampling_time(Ts), state_matrix(A)
    B = real_matrix(B, "B", rows=len(A))
    n, m = B.shape
    weight = factor_of(_joint_weight(Q, R, N, n, m), "[[Q, N], [N', R]]", tol)
    # A held input is a constant state. Transposed, the cost of one step builds up as noise does.
    held = np.block([[A, B], [np.zeros((m, n + m))]]).T
    step, _, cost = (stack[0] for stack in Sampler(held, held[:, :0], weight).at([Ts]))
    transposed = System(step[:n, :n], cost[:n], step[n:, :n], cost[n:], True)
    S, L, poles = solve_factored(transposed, Terms("control", numbered("x", n)), tol, None)
    return L.T, S, poles


def sampling_time(Ts: Any) -> float:
    """`Ts` as the time between samples."""
    if isinstance(Ts, bool) or not isinstance(Ts, Real) or not 0 < float(Ts) < np.inf:
        raise ValueError(f"Ts must be the sampling time, a positive number; got {Ts!r}")
    return float(Ts)


def _joint_weight(Q: Any, R: Any, N: Any, n: int, m: int) -> Array:
    N = np.zeros((n, m)) if unless_empty(N) is None else cross_matrix(N, "N", n, m)
    return np.block([[symmetric_matrix(Q, "Q", n), N], [N.T, symmetric_matrix(R, "R", m)]])
