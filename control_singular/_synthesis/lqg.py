"""LQG regulators and servo controllers: an LQ gain on the estimates of a Kalman filter."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from .._errors import NoSolutionError
from .._estimation.steady.full_order import optimal_estimator
from .._linalg.arrays import Array
from .._models.checks import factor_of
from .._models.plant import Plant, unused_labels
from .._models.systems import Given, arrays_of, statespace
from .._riccati.diagnosis import Terms
from .._systems.connections import observer_controller, with_integrators
from .._systems.system import System
from .h2 import h2syn
from .regulators import regulator, with_tracking
from .windup import observer_of

# A controller, and the matrix through which the applied control enters its observer, if any.
Controller = tuple[System, Array | None]


def joined(estimator: System, K: Array, sensors: int, dof: int, dt: Any) -> Controller:
    """The controller u = -K [e; xi], for an `estimator` from [further inputs; y; u] to e.

    With `dof` degrees of freedom it takes y (0), r - y (1) or [r; y] (2) after the further
    inputs. xi is the integral of r - y, and is absent for 0.
    """
    A, B, C, D, discrete = estimator
    # Each signal is a matrix that acts on the controller's inputs and on u.
    signals = np.eye(B.shape[1] + sensors * (dof == 2))
    further, read, u = np.split(signals, [B.shape[1] - len(K) - sensors, len(signals) - len(K)])
    y = -read if dof == 1 else read[-sensors:]
    error = read[:sensors] - y if dof == 2 else read[: sensors * dof]
    wiring = np.vstack([further, y, u])
    rewired = System(A, B @ wiring, C, D @ wiring, discrete)
    estimates = with_integrators(rewired, np.zeros((len(error), len(A))), (dt or 1) * error)
    try:
        return observer_controller(estimates, K), estimates.B[:, -len(K) :]
    except ZeroDivisionError:
        raise NoSolutionError(
            "u = -k xhat has no solution, because the current estimate depends on u through D "
            "with a loop gain of 1. Use the delayed estimator."
        ) from None


def lqg_controller(
    given: Given, weights: tuple[Array, Array, Array], dof: int, current: bool, tol: float
) -> tuple[Controller, SimpleNamespace]:
    """The controller and its gains, for QXU on [x; u], QWV of [w; v] and QI on the integrals."""
    (QXU, QWV, QI), system = weights, given.system
    (n, m), noise = system.B.shape, factor_of(QWV, "QWV", tol)
    noisy = system.replace(B=np.hstack([system.B, noise[:n]]), D=np.hstack([system.D, noise[n:]]))
    inputs = given.input_labels + unused_labels("w", noise.shape[1], given.input_labels)
    plant = Plant.of(given._replace(system=noisy, input_labels=inputs), tol, known=m)
    plant.refuse_noise(np.eye(len(inputs))[:, m:], "Give QWV none there, or use h2syn.", tol)
    cost = plant.reduce_factor(factor_of(QXU, "QXU", tol), plant.controls, tol)
    gains = SimpleNamespace(Kx=None, Ki=None, Kw=None, L=None, Mx=None, Mw=None)
    try:
        estimator, K = _halves(plant, cost, QI, current and system.discrete, tol, gains)
        controller = joined(estimator, K, len(system.C), dof, given.dt)
    except NoSolutionError as error:
        if dof or system.discrete or error.eigenvalue is not None:
            raise
        # The regulator can be proper where the gain or the filter alone is not.
        controller = _by_h2syn(plant, cost, tol)
    gains.Kx, gains.Kw = map(plant.lift_feedback, (gains.Kx, gains.Kw))
    gains.L, gains.Mx, gains.Mw = map(plant.lift_gain, (gains.L, gains.Mx, gains.Mw))
    return controller, gains


def _halves(
    plant: Plant, cost: Array, QI: Array, current: bool, tol: float, gains: SimpleNamespace
) -> tuple[System, Array]:
    """The estimator and the gain for the weight cost cost'. `gains` gets each as it is found."""
    (A, G, C, H, discrete), B, D = plant.noise, plant.Bu, plant.Du
    (n, m), p, integrals = B.shape, len(C), slice(len(A), len(A) + len(QI))
    steered = Given.of(System(A, B, C, D, discrete), plant.state_labels)._replace(dt=plant.dt)
    steered = with_tracking(steered) if len(QI) else steered
    cost = np.insert(cost, np.full(len(QI), n), 0.0, axis=0)
    weights = cost @ cost.T
    weights[integrals, integrals] = QI
    K = regulator(steered, weights, tol, gain_only=True)[0]
    gains.Kx, gains.Ki = K[:, :n], K[:, n:] if len(QI) else None

    known = System(A, B, np.vstack([C, np.eye(n)]), np.pad(D, ((0, n), (0, 0))), discrete)
    noisy = known.replace(B=G, D=np.zeros((p + n, G.shape[1])))
    terms = Terms("filter", plant.state_labels, plant.output_labels)
    estimator = optimal_estimator(known, noisy, H, terms, False, tol)
    gains.L, reaction = estimator.L, np.zeros((m, p))
    if current:
        gains.Mx, gains.Mw = estimator.Mx, gains.L - A @ estimator.Mx
        gains.Kw = _disturbance_gain(steered.system, weights, n, tol)
        reaction = gains.Kx @ gains.Mx + gains.Kw @ gains.Mw
    # The gain acts on the innovation y - yhat too, which takes the place of yhat.
    F, G, H, J, _ = estimator.system
    H, J = np.vstack([-H[:p], H[p:]]), np.vstack([np.eye(p, m + p, m) - J[:p], J[p:]])
    G, J = np.roll(G, p, axis=1), np.roll(J, p, axis=1)
    return System(F, G, H, J, discrete), np.hstack([reaction, K])


def _disturbance_gain(plant: System, weights: Array, n: int, tol: float) -> Array:
    """The optimal gain on a known disturbance of the first n states: a state that lasts a step."""
    A, B = np.pad(plant.A, (n, 0)), np.pad(plant.B, ((n, 0), (0, 0)))
    A[n : 2 * n, :n] = np.eye(n)
    disturbed = Given.of(System(A, B, A[:0], B[:0], True))
    return regulator(disturbed, np.pad(weights, (n, 0)), tol, gain_only=True)[0][:, :n]


def _by_h2syn(plant: Plant, cost: Array, tol: float) -> Controller:
    (A, G, C, H, discrete), (n, m) = plant.noise, plant.Bu.shape
    # An idle signal in z and in w keeps either from being empty.
    z, G, H = (np.pad(matrix, ((0, 0), (0, 1))) for matrix in (cost, G, H))
    D = np.block([[np.zeros((z.shape[1], G.shape[1])), z[n:].T], [H, plant.Du]])
    generalized = statespace(
        System(A, np.hstack([G, plant.Bu]), np.vstack([z[:n].T, C]), D, discrete),
        plant.dt,
        inputs=unused_labels("w", G.shape[1], plant.control_labels) + plant.control_labels,
        outputs=unused_labels("z", z.shape[1], plant.output_labels) + plant.output_labels,
        states=plant.state_labels,
    )
    K = h2syn(generalized, len(C), m, tol=tol)
    return arrays_of(K), observer_of(K)
