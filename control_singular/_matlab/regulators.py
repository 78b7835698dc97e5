"""`lqi`, `lqry` and `lqrd`: LQ gains with integrators, for output weights, and for sampling."""

from numbers import Real
from typing import Any

import numpy as np

from .._errors import MissingArgumentError
from .._models.checks import real_matrix, state_matrix, tolerance
from .._models.descriptor import model_of
from .._models.systems import read_model
from .._synthesis.equations import joint_weight
from .._synthesis.regulators import Results, lqr, output_regulator, sampled_regulator, with_tracking
from .riccati import unless_empty


def lqi(
    sys: Any,
    Q: Any,
    R: Any,
    N: Any = None,
    *,
    control_indices: Any = None,
    tol: float | None = None,
) -> Results:
    """LQ gain with integral action on every output, in MATLAB's call form.

    The feedback is u = -K [x; xi], where xi is the integral of r - y. In discrete time
    xi[n+1] = xi[n] + Ts (r[n] - y[n]).

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant, from u to y.
    Q, R, N : array_like
        The weights on [x; xi] and on u, and the optional cross weight. Any may be singular.
    control_indices : int, slice, or list of int or str, optional
        Which inputs are u, as in `control_singular.lqr`; all by default. With it, the plant of
        `kalman` serves here too.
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
    plant = with_tracking(read_model(sys))
    sys = model_of(plant.system, plant.dt, inputs=plant.input_labels, states=plant.state_labels)
    return lqr(sys, Q, R, unless_empty(N), control_indices=control_indices, tol=tol)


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
    given = read_model(sys)
    weights = joint_weight(Q, R, unless_empty(N), *given.system.D.shape)
    return output_regulator(given, weights, tolerance(tol))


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
    return sampled_regulator(A, B, joint_weight(Q, R, unless_empty(N), *B.shape), Ts, tol)


def sampling_time(Ts: Any) -> float:
    """`Ts` as the time between samples."""
    if isinstance(Ts, bool) or not isinstance(Ts, Real) or not 0 < float(Ts) < np.inf:
        raise ValueError(f"Ts must be the sampling time, a positive number; got {Ts!r}")
    return float(Ts)
