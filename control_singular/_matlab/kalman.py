"""`kalman`, `kalmd` and `estim`: estimators from [u; y] to [yhat; xhat]."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from control.exception import ControlDimension

from .._errors import NoSolutionError, format_names
from .._estimation.steady.filter import KalmanFilter, distinct_inputs
from .._estimation.steady.reduced import reduced_kalman
from .._linalg.arrays import Array, symmetric
from .._linalg.tolerances import DEFAULT_TOL
from .._models.checks import (
    check_choice,
    factor_of,
    real_array,
    real_matrix,
    symmetric_matrix,
    tolerance,
)
from .._models.dynamic import DynamicPart, dynamic_part
from .._models.plant import unit_noise
from .._models.sampling import Sampler
from .._models.systems import (
    TimebaseError,
    arrays_of,
    numbered,
    signal_indices,
    statespace,
)
from .._systems.system import System
from .regulators import sampling_time, unused
from .riccati import unless_empty

_TYPES = ("current", "delayed")
_NOISES = ("Q", "R", "N")
_UNBOUNDED = "Its variance is infinite there, so pass the noise through a shaping filter."
_ANTICIPATED = "It does so ahead of time, which cs.descriptor_kalman allows for."
COUNTING = "Unlike in MATLAB, indices count from 0."


def kalman(
    sys: Any, Q: Any, R: Any, N: Any = None, sensors: Any = None, known: Any = None,
    type: str = "current", *, tol: float | None = None,
) -> tuple[Any, ...]:  # fmt: skip
    """Design a Kalman filter in MATLAB's call form, for noise that may be singular.

    The plant is dx = A x + B u + G w, y = C x + D u + H w + v, and `sys` has the inputs [u; w].

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant. Unless `known` is given, w is its last inputs, as many as Q has rows.
    Q, R, N : array_like
        E[ww'], E[vv'] and E[wv']. Any may be singular; N is optional.
    sensors, known : int, str or list of these, optional
        The outputs that are measured and the inputs that are known, as names or as indices
        **counted from 0**. Subtract 1 from the indices of a MATLAB script, or it picks other
        signals; ``kest.input_labels`` shows which were picked.
    type : {"current", "delayed"}, optional
        In discrete time, whether the outputs use y up to k or up to k - 1. As in MATLAB, it may
        directly follow R or N.
    tol : float, optional
        Relative tolerance of the rank decisions.

    Returns
    -------
    kest : StateSpace
        The filter from [u; y] to [yhat; xhat], where yhat estimates y - v. Its state is the
        predicted xhat.
    L : ndarray or None
        The predictor gain. Exact sensors in continuous time may leave no finite gain: then it is
        None, and `kest` has reduced order.
    P : ndarray
        The predictor's error covariance.
    Mx, Z, My : ndarray
        In discrete time only: the gain that updates xhat, the error covariance after the
        update, and the gain that updates yhat.

    Raises
    ------
    NoSolutionError
        If the error grows without bound, or if the optimal filter needs derivatives of y.

    See Also
    --------
    control_singular.reduced_kalman

    Examples
    --------
    >>> import control as ct
    >>> from control_singular.matlab import kalman
    >>> plant = ct.ss(1, [[1, 1]], 1, 0, dt=1, inputs=["u", "w"], outputs="y")
    >>> kest, L, P, Mx, Z, My = kalman(plant, 1, 2)
    >>> print(kest.input_labels, kest.output_labels, L.round(6), Z.round(6))
    ['u', 'y'] ['yhat[0]', 'xhat[0]'] [[0.5]] [[1.]]
    """
    tol = tolerance(tol)
    part = dynamic_part(sys, tol)
    sys = part.sys
    if isinstance(N, str):
        N, type = None, N
    elif isinstance(sensors, str) and sensors in _TYPES and sensors not in sys.output_labels:
        sensors, type = None, sensors
    check_choice(type, "type", _TYPES)
    measured = chosen(unless_empty(sensors), "sensors", sys.output_labels)
    controls = _all_but_noise(sys, Q) if known is None else chosen(known, "known", sys.input_labels)
    part = part.for_constant(controls)
    try:
        return _design(part, (Q, R, N), controls, measured, type == "current", tol)
    except NoSolutionError as error:
        if unless_empty(sensors) is None:
            raise
        names = format_names([sys.output_labels[i] for i in measured])
        message = f"{error} The sensors are {names}. {COUNTING}"
        raise NoSolutionError(message, error.eigenvalue, error.states) from None


def kalmd(sys: Any, Qn: Any, Rn: Any, Ts: float, *, tol: float | None = None) -> tuple[Any, ...]:
    """Design a discrete Kalman filter for a continuous plant, in MATLAB's call form.

    The plant is dx/dt = A x + B u + G w, y = C x + D u + v. It is sampled with u held, with the
    covariance that w builds up in one step, and with readings of variance Rn / Ts.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The continuous plant. Its last inputs, as many as Qn has rows, are w.
    Qn, Rn : array_like
        The intensities of w and v. Either may be singular. For a sensor whose readings have the
        variance RN, Rn is ``RN * Ts``.
    Ts : float
        The sampling time.
    tol : float, optional
        Relative tolerance of the rank decisions.

    Returns
    -------
    kest : StateSpace
        The current estimator from [u; y] to [yhat; xhat].
    L, P : ndarray
        The predictor's gain and error covariance.
    M, Z : ndarray
        The gain that updates xhat, and the error covariance after the update.

    See Also
    --------
    lqrd : The gain that goes with it.
    control_singular.sample_with_noise : The sampled plant.

    Examples
    --------
    An exact reading of a random walk:

    >>> import control as ct
    >>> from control_singular.matlab import kalmd
    >>> kest, L, P, M, Z = kalmd(ct.ss(0, 1, 1, 0), 2, 0, 0.1)
    >>> print(kest.dt, P.round(6), M.round(6))
    0.1 [[0.2]] [[1.]]
    """
    tol, Ts = tolerance(tol), sampling_time(Ts)
    part = dynamic_part(sys, tol)
    sys = part.sys
    if sys.dt:
        raise TimebaseError(f"kalmd needs a continuous-time system, but sys has dt={sys.dt}")
    controls = _all_but_noise(sys, Qn, "Qn")
    m = len(controls)
    Qn = symmetric_matrix(Qn, "Qn", sys.ninputs - m)
    Rn = symmetric_matrix(0 if unless_empty(Rn) is None else Rn, "Rn", sys.noutputs)
    noise = np.pad(factor_of(Qn, "Qn", tol), ((m, 0), (0, 0)))
    part.refuse_noise(noise, _UNBOUNDED, tol)
    A, B, C, D, _ = arrays_of(sys)
    if (D @ noise).any():
        raise ValueError(
            "w feeds straight through to y, and white noise cannot be sampled. Take it out of "
            "sys.D, and add its intensity to Rn."
        )
    A, B, G = (stack[0] for stack in Sampler(A, B[:, :m], B @ noise).at([Ts]))
    silent = (0, 0), (0, G.shape[1])
    sampled = statespace(
        System(A, np.hstack([B, G]), C, np.pad(D[:, :m], silent), True),
        Ts,
        inputs=sys.input_labels[:m] + unused("w", G.shape[1], sys),
        outputs=sys.output_labels,
        states=sys.state_labels,
    )
    direct = np.pad(part.for_constant(controls).direct[:, :m], silent)
    part = part._replace(sys=sampled, direct=direct, later=direct[None][:0])
    return _design(part, (None, Rn / Ts, None), controls, list(range(len(C))), True, tol)[:5]


def estim(sys: Any, L: Any, sensors: Any = None, known: Any = None) -> ct.StateSpace:
    """Form the estimator with a given gain, in MATLAB's call form.

    It is dxhat = A xhat + B u + L (y - yhat), with yhat = C xhat + D u. In discrete time it
    uses y up to n - 1.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant.
    L : array_like
        The gain, with a row for each state and a column for each sensor. For a descriptor
        system it acts on xhat', as that of `kalman` and `lqe` does, and not on E xhat'.
    sensors, known : int, str or list of these, optional
        The outputs y that are measured (all by default) and the inputs u that are known (none
        by default), as names or as indices **counted from 0**. Subtract 1 from the indices of a
        MATLAB script, or it picks other signals.

    Returns
    -------
    StateSpace
        The estimator from [u; y] to [yhat; xhat].

    Examples
    --------
    >>> import control as ct
    >>> from control_singular.matlab import estim
    >>> est = estim(ct.ss(-1, [[1, 1]], 1, 0, inputs=["u", "w"], outputs="y"), 4, [0], [0])
    >>> print(est.input_labels, est.A)
    ['u', 'y'] [[-5.]]
    """
    part = dynamic_part(sys, DEFAULT_TOL)
    sys = part.sys
    measured = chosen(unless_empty(sensors), "sensors", sys.output_labels)
    controls = chosen([] if known is None else known, "known", sys.input_labels)
    L = part.coordinates @ real_matrix(L, "L", len(part.labels), len(measured))
    estimator = _full_order(_estimated(part.for_constant(controls), measured, controls), L, None)
    return statespace(estimator, sys.dt, **_names(part, controls, measured))


def chosen(selection: Any, name: str, labels: Sequence[str]) -> list[int]:
    """The positions of signals that are given by name or by index; None is all of them."""
    if selection is None:
        return list(range(len(labels)))
    try:
        return signal_indices([selection] if np.isscalar(selection) else selection, name, labels)
    except ValueError as error:
        raise ValueError(f"{error}. {COUNTING}") from None


def _names(part: DynamicPart, known: list[int], measured: list[int]) -> dict[str, list[str]]:
    sys = part.sys
    inputs = [sys.input_labels[i] for i in known] + [sys.output_labels[i] for i in measured]
    outputs = numbered("yhat", len(measured)) + numbered("xhat", len(part.labels))
    return {"inputs": distinct_inputs(inputs), "outputs": outputs}


def _all_but_noise(sys: ct.StateSpace, Q: Any, name: str = "Q") -> list[int]:
    noises = len(np.atleast_1d(real_array(Q, name)))
    if noises > sys.ninputs:
        raise ControlDimension(
            f"{name} has {noises} rows, one for each noise input, but sys has only "
            f"{sys.ninputs} inputs"
        )
    return list(range(sys.ninputs - noises))


def _estimated(part: DynamicPart, measured: list[int], inputs: list[int]) -> System:
    """The plant from these `inputs` to [y - v; x], which is what the estimator puts out."""
    A, B, C, D, discrete = arrays_of(part.sys)
    C, D = np.vstack([C[measured], part.basis]), np.vstack([D[measured], part.direct])
    return System(A, B[:, inputs], C, D[:, inputs], discrete)


def _design(
    part: DynamicPart, covariances: tuple[Any, Any, Any], controls: list[int],
    measured: list[int], current: bool, tol: float,
) -> tuple[Any, ...]:  # fmt: skip
    """The results of `kalman`."""
    sys, p, n, (Q, R, N) = part.sys, len(measured), part.sys.nstates, covariances
    noises = [i for i in range(sys.ninputs) if i not in controls]
    known, noisy = (_estimated(part, measured, inputs) for inputs in (controls, noises))
    picked, sensed = np.eye(sys.ninputs)[:, noises], noisy.D[:p]
    w, D_noise = unit_noise(picked, sensed, Q, unless_empty(R), unless_empty(N), tol, _NOISES)
    part.refuse_noise(w, _ANTICIPATED if sys.dt else _UNBOUNDED, tol, at_once=not sys.dt)
    direct = noisy.D @ w[noises]
    # As further states, the signals that w reaches at once get their estimate from the same design.
    at_once = np.array([direct[:p].any(), direct[p:].any()]) & known.discrete
    appended = np.repeat(at_once, [p, len(part.labels)])
    widened = (0, 0), (0, int(appended.sum()))
    B = np.block([[known.B, noisy.B @ w[noises]], [known.D[appended], direct[appended]]])
    A, C = np.pad(np.vstack([known.A, known.C[appended]]), widened), np.pad(known.C[:p], widened)
    names = _names(part, controls, measured)
    plant = statespace(
        System(A, B, C, np.hstack([known.D[:p], D_noise]), known.discrete),
        sys.dt,
        inputs=names["inputs"][: len(controls)] + unused("unit_noise", w.shape[1], sys),
        outputs=names["inputs"][len(controls) :],
        states=sys.state_labels + unused("previous", len(A) - n, sys),
    )
    kf = reduced_kalman(plant, control_indices=list(range(len(controls))), tol=tol)
    P, Z = (symmetric(part.basis @ M[:n, :n] @ part.basis.T) for M in (kf.P, kf.P_filtered))
    if kf.L is None or kf.L_filtered is None:
        return statespace(_reduced_order(kf, known), sys.dt, **names), None, P
    L, update = kf.L[:n], known.C @ kf.L_filtered[:n]
    update[appended] = kf.L[n:]
    if at_once[1]:
        P, Z = P + direct[p:] @ direct[p:].T, kf.P[-len(P) :, -len(P) :]
    estimator = _full_order(known, L, update if known.discrete and current else None)
    results = statespace(estimator, sys.dt, **names), part.basis @ L, P, update[p:], Z, update[:p]
    return results if known.discrete else results[:3]


def _full_order(plant: System, L: Array, update: Array | None) -> System:
    """The predictor of the `_estimated` plant, whose outputs `update` corrects."""
    (A, B, C, D, discrete), p = plant, L.shape[1]
    update = np.zeros((len(C), p)) if update is None else update
    inputs, feedthrough = np.hstack([B - L @ D[:p], L]), np.hstack([D - update @ D[:p], update])
    return System(A - L @ C[:p], inputs, C - update @ C[:p], feedthrough, discrete)


def _reduced_order(kf: KalmanFilter, plant: System) -> System:
    """`kf` with its inputs in MATLAB's order, and with the outputs of the `_estimated` plant."""
    if kf.extra_inputs:
        raise NoSolutionError(
            "no filter from [u; y] alone is optimal: R is singular, and the optimal one needs "
            "derivatives. cs.reduced_kalman gives it, with those as further inputs."
        )
    (F, G, H, J, _), p = arrays_of(kf), kf.ninputs - plant.B.shape[1]
    G, J = (np.roll(matrix, -p, axis=1) for matrix in (G, J))
    return System(F, G, plant.C @ H, plant.C @ J + np.pad(plant.D, ((0, 0), (0, p))), False)
