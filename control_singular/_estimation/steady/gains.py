"""`lqe` and `dlqe`: python-control's estimator design, for singular noise too."""

from typing import Any

import numpy as np

from ..._errors import IndefiniteError, NoSolutionError
from ..._linalg.arrays import Array, symmetric
from ..._linalg.cancellation import multiply_cleanly
from ..._models.calls import read_call, solver_choice, system_or_matrices
from ..._models.checks import tolerance
from ..._models.plant import Plant, noise_covariances, noise_factors
from ..._models.systems import Given
from ..._riccati.diagnosis import Terms
from ..._riccati.equation import Equation
from ..._riccati.weighted import solve_factored, solve_weighted
from ..._systems.system import System


@system_or_matrices
def dlqe(
    A: Any,
    G: Any = None,
    C: Any = None,
    QN: Any = None,
    RN: Any = None,
    NN: Any = None,
    *,
    method: str | None = None,
    tol: float | None = None,
) -> tuple[Array, Array, Array]:
    """Gain of the discrete Kalman predictor, for sensors that may be exact or redundant.

    Call it as ``dlqe(sys, QN, RN[, NN])`` or ``dlqe(A, G, C, QN, RN[, NN])``. For the plant ::

        x[k+1] = A x + B u + G w        E[ww'] = QN     E[wv'] = NN
        y[k]   = C x + D u + v          E[vv'] = RN

    the predictor is xhat[k+1] = A xhat + B u + L (y - C xhat - D u). Where the innovations are
    singular many gains are optimal, and L is one that stabilizes.

    Parameters
    ----------
    A, G, C : array_like
        The plant. A discrete-time system may stand for all three. As in python-control, a
        system's B serves as G and its D is not read; `reduced_kalman` reads it. For a
        `DescriptorSystem`, L and P refer to all of its states: E L is the gain in its equations.
    QN, RN, NN : array_like
        The covariances, any of them singular. A scalar is that multiple of I, and a vector is
        a diagonal. NN is optional. They may be indefinite, as in an H-infinity filter; P is then
        the stabilizing solution of the Riccati equation, and no covariance.
    method, tol
        As in `dare`.

    Returns
    -------
    L : ndarray
        The predictor gain.
    P : ndarray
        The covariance of x[k] given y up to k - 1.
    E : ndarray
        The poles, the eigenvalues of A - L C.

    Raises
    ------
    NoSolutionError
        If the error grows without bound. It names the mode and its states.

    Warns
    -----
    AccuracyWarning
        If the answer may be off, or if a covariance is indefinite by no more than rounding to
        four digits explains. The nearest semidefinite one then takes its place.

    See Also
    --------
    reduced_kalman : The whole filter, with the gain of the measurement update too.

    Examples
    --------
    Two exact sensors of the same position:

    >>> import control_singular as cs
    >>> L, P, E = cs.dlqe([[1, 1], [0, 1]], [[0], [1]], [[1, 0], [1, 0]], 1, 0)
    >>> P.round(6)
    array([[1., 1.],
           [1., 2.]])
    """
    given = read_call("dlqe", A, G, C, discrete=True, noise=True)
    return _estimator(given, (QN, RN, NN), tolerance(tol), solver_choice(method))


@system_or_matrices
def lqe(
    A: Any,
    G: Any = None,
    C: Any = None,
    QN: Any = None,
    RN: Any = None,
    NN: Any = None,
    *,
    method: str | None = None,
    tol: float | None = None,
) -> tuple[Array, Array, Array]:
    """Gain of the continuous Kalman filter, for noise that may be singular.

    Call it as ``lqe(sys, QN, RN[, NN])`` or ``lqe(A, G, C, QN, RN[, NN])``. The filter is
    dxhat = A xhat + B u + L (y - C xhat - D u). A discrete-time `sys` goes to `dlqe`.

    Parameters
    ----------
    A, G, C : array_like
        The plant. A system, which may be a `DescriptorSystem`, may stand for all three.
    QN, RN, NN, method, tol
        As in `dlqe`, with intensities for covariances.

    Returns
    -------
    L : ndarray
        The gain.
    P : ndarray
        The error covariance.
    E : ndarray
        The poles, the eigenvalues of A - L C.

    Raises
    ------
    NoSolutionError
        If the error grows without bound, or if exact sensors make the optimal gain infinite.
        `reduced_kalman` gives the filter in that case. Also if white noise reaches an algebraic
        state of a descriptor system.

    Examples
    --------
    A second copy of a sensor, with the same noise, makes RN singular and adds nothing:

    >>> import control_singular as cs
    >>> L, P, E = cs.lqe(-1, 1, [[1], [1]], 3, [[1, 1], [1, 1]])
    >>> P.round(6)
    array([[1.]])
    """
    given = read_call("lqe", A, G, C, discrete=False, noise=True)
    return _estimator(given, (QN, RN, NN), tolerance(tol), solver_choice(method))


def _estimator(
    given: Given, noise: tuple[Any, Any, Any], tol: float, method: str | None
) -> tuple[Array, Array, Array]:
    system = given.system
    process, sensor, covariance = _noise_sources(*noise, system.B.shape[1], len(system.C), tol)
    # Noise that cancels in an algebraic equation must leave no rounding there.
    B = system.B @ process if system.E is None else multiply_cleanly(system.B, process, tol)
    system = System(system.A, B, system.C, sensor, system.discrete, system.E)
    plant = Plant.of(given._replace(system=system), tol, proper=False)
    plant.require_finite_variance()
    if plant.reduction and len(plant.reduction.improper):
        raise NoSolutionError(
            "The sensors see future samples of the noise, so the predictor needs more than a gain. "
            "cs.descriptor_kalman gives it."
        )
    terms = Terms("filter", plant.state_labels)
    if covariance is None:
        covariance = np.eye(process.shape[1])
        P, L, poles = solve_factored(plant.system, terms, tol, method)
    else:
        A, B, C, D, discrete = plant.system
        paths = np.vstack([B, D])
        equation = Equation(A, C, symmetric(paths @ covariance @ paths.T), discrete)
        P, L, poles = solve_weighted(equation, terms, tol, method)
    return plant.lift_gain(L), plant.lift_covariance(P, covariance), poles


def _noise_sources(
    QN: Any, RN: Any, NN: Any, noises: int, sensors: int, tol: float
) -> tuple[Array, Array, Array | None]:
    """W, V and the covariance of e in w = W e, v = V e. That is None for I, or else indefinite."""
    Q, R, N = noise_covariances(QN, RN, NN, noises, sensors)
    try:
        return *noise_factors(Q, R, N, tol), None
    except IndefiniteError:
        N = np.zeros((noises, sensors)) if N is None else N
    joint = np.block([[Q, N], [N.T, R]])
    # Inputs without noise play no part, whatever they reach.
    process, sensor = np.split(np.diag(1.0 * joint.any(axis=1)), [noises])
    return process, sensor, joint
