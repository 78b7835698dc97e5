"""Estimators from [u; y] to [yhat; xhat], whose state is the predicted state of the plant.

yhat estimates y without its sensor noise v, and xhat the state that the user wrote.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._errors import NoSolutionError
from ..._linalg.arrays import Array, symmetric
from ..._models.checks import factor_of
from ..._models.plant import Plant, unit_noise
from ..._riccati.solve import Terms, solve_filter
from ..._systems.sampling import Sampler
from ..._systems.system import System

_UNBOUNDED = "Its variance is infinite there, so pass the noise through a shaping filter."
_ANTICIPATED = "It does so ahead of time, which cs.descriptor_kalman allows for."


class Estimator(NamedTuple):
    """A `system`, with the predictor's gain and error covariance. None stands for no finite L.

    In discrete time Mx and My update xhat and yhat, and Z is the covariance after that.
    """

    system: System
    L: Array | None
    P: Array
    Mx: Array | None = None
    Z: Array | None = None
    My: Array | None = None


def estimator_with_gain(plant: Plant, known: list[int], measured: list[int], L: Array) -> System:
    """The predictor with the gain L, for these `known` inputs and `measured` outputs."""
    estimated = _estimated(plant.for_constant(known), measured, known)
    return _corrected(estimated, plant.reduce_state(L), None)


def steady_estimator(
    plant: Plant, known: list[int], measured: list[int], noise: Any, current: bool, tol: float
) -> Estimator:
    """The Kalman filter, where `noise` holds Q, R and N for the other inputs and the sensors."""
    plant, (Q, R, N) = plant.for_constant(known), noise
    _, _, _, D, discrete = plant.system
    noises = [i for i in range(D.shape[1]) if i not in known]
    picked = np.eye(D.shape[1])[:, noises]
    w, readings = unit_noise(picked, D[measured] @ picked, Q, R, N, tol, ("Q", "R", "N"))
    plant.refuse_noise(w, _ANTICIPATED if discrete else _UNBOUNDED, tol, at_once=not discrete)
    noisy = _estimated(plant, measured, noises)
    noisy = noisy.replace(B=noisy.B @ w[noises], D=noisy.D @ w[noises])
    terms = Terms("filter", plant.state_labels, [plant.output_labels[i] for i in measured])
    return optimal_estimator(
        _estimated(plant, measured, known), noisy, readings, terms, current, tol
    )


def sampled_estimator(plant: Plant, Qn: Array, Rn: Array, Ts: float, tol: float) -> Estimator:
    """The current estimator of a continuous plant whose last inputs are noise of intensity Qn."""
    A, B, C, D, _ = plant.system
    known, measured = list(range(B.shape[1] - len(Qn))), list(range(len(C)))
    w = np.pad(factor_of(Qn, "Qn", tol), ((len(known), 0), (0, 0)))
    plant.refuse_noise(w, _UNBOUNDED, tol)
    if (D @ w).any():
        raise ValueError(
            "w feeds straight through to y, and white noise cannot be sampled. Take it out of "
            "sys.D, and add its intensity to Rn."
        )
    A, B, G = (stack[0] for stack in Sampler(A, B[:, known], B @ w).at([Ts]))
    silent = np.zeros((len(C), G.shape[1]))
    G, readings = unit_noise(G, silent, None, Rn / Ts, None, tol, ("Qn", "Rn", "N"))
    held = _estimated(plant.for_constant(known), measured, known).replace(A=A, B=B, discrete=True)
    noisy = held.replace(B=G, D=np.zeros((len(held.C), G.shape[1])))
    terms = Terms("filter", plant.state_labels, plant.output_labels)
    return optimal_estimator(held, noisy, readings, terms, True, tol)


def optimal_estimator(
    known: System, noisy: System, readings: Array, terms: Terms, current: bool, tol: float
) -> Estimator:
    """The filter of a plant that is `known` from u and `noisy` from unit noise e, to [y - v; x].

    y itself holds ``readings @ e``. The outputs use the `current` y, or only earlier ones.
    """
    (A, B, C, D, discrete), n, p = known, known.order, len(readings)
    # As further states, the signals that e reaches at once get their estimate from the same design.
    at_once = np.array([noisy.D[:p].any(), noisy.D[p:].any()]) & discrete
    appended = np.repeat(at_once, [p, len(C) - p])
    widened = (0, 0), (0, int(appended.sum()))
    A, sensed = np.pad(np.vstack([A, C[appended]]), widened), np.pad(C[:p], widened)
    B, G = np.vstack([B, D[appended]]), np.vstack([noisy.B, noisy.D[appended]])
    states = [*terms.states, *(f"previous[{i}]" for i in range(len(A) - n))]
    noise, terms = System(A, G, sensed, readings, discrete), terms._replace(states=states)
    solution, built = solve_filter(noise, B, D[:p], False, terms, tol, None)

    basis = C[p:]
    P, Z = (symmetric(basis @ M[:n, :n] @ basis.T) for M in (solution.P, solution.P_filtered))
    if solution.L is None or solution.L_filtered is None:
        if built.derivatives:
            raise NoSolutionError(
                "no filter from [u; y] alone is optimal: R is singular, and the optimal one needs "
                "derivatives. cs.reduced_kalman gives it, with those as further inputs."
            )
        return Estimator(_reduced_order(built.system, known), None, P)
    L = solution.L[:n]
    if not discrete:
        return Estimator(_corrected(known, L, None), basis @ L, P)
    update = C @ solution.L_filtered[:n]
    update[appended] = solution.L[n:]
    if at_once[1]:
        P, Z = P + noisy.D[p:] @ noisy.D[p:].T, solution.P[-len(P) :, -len(P) :]
    system = _corrected(known, L, update if current else None)
    return Estimator(system, basis @ L, P, update[p:], Z, update[:p])


def _estimated(plant: Plant, measured: list[int], inputs: list[int]) -> System:
    """The plant from these `inputs` to [y - v; x]."""
    (A, B, C, D, discrete), parts = plant.system, plant.parts
    C, D = np.vstack([C[measured], parts.basis]), np.vstack([D[measured], parts.polynomial[0]])
    return System(A, B[:, inputs], C, D[:, inputs], discrete)


def _corrected(known: System, L: Array, update: Array | None) -> System:
    """The plant, whose state the innovation corrects through L, and its outputs by `update`."""
    (A, B, C, D, discrete), p = known, L.shape[1]
    update = np.zeros((len(C), p)) if update is None else update
    inputs, feedthrough = np.hstack([B - L @ D[:p], L]), np.hstack([D - update @ D[:p], update])
    return System(A - L @ C[:p], inputs, C - update @ C[:p], feedthrough, discrete)


def _reduced_order(observer: System, known: System) -> System:
    """The estimator that an `observer` from [y; u] to the plant's state makes."""
    (F, G, H, J, _), p = observer, observer.B.shape[1] - known.B.shape[1]
    G, J = (np.roll(matrix, -p, axis=1) for matrix in (G, J))
    return System(F, G, known.C @ H, known.C @ J + np.pad(known.D, ((0, 0), (0, p))), False)
