"""`kalman`, `kalmd` and `estim`: estimators from [u; y] to [yhat; xhat]."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from control.exception import ControlDimension

from .._errors import NoSolutionError, counted, format_names, warn
from .._estimation.steady.filter import distinct_inputs
from .._estimation.steady.full_order import estimator_with_gain, sampled_estimator, steady_estimator
from .._estimation.steady.named import StateEstimator, observer_states
from .._linalg.tolerances import DEFAULT_TOL
from .._models.checks import check_choice, real_array, real_matrix, symmetric_matrix, tolerance
from .._models.plant import Plant, beside_noises, noises_beside
from .._models.systems import TimebaseError, initialize, numbered, read_model, signal_indices
from .._systems.system import System
from .regulators import sampling_time
from .riccati import unless_empty

_TYPES = ("current", "delayed")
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
        E[ww'], E[vv'] and E[wv']. Any may be singular; N is optional. As in MATLAB, a scalar Q
        stands for one noise, the last input. With `known`, it is that multiple of I.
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
        predicted xhat. ``kest["angle", :]`` picks an estimate by the name of its state.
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
    plant = Plant.of(read_model(sys), tol)
    if isinstance(N, str):
        N, type = None, N
    elif isinstance(sensors, str) and sensors in _TYPES and sensors not in plant.output_labels:
        sensors, type = None, sensors
    check_choice(type, "type", _TYPES)
    measured = chosen(unless_empty(sensors), "sensors", plant.output_labels)
    inputs = plant.input_labels
    known = _all_but_noise(inputs, Q) if known is None else chosen(known, "known", inputs)
    noise = Q, unless_empty(R), unless_empty(N)
    distinct_inputs([inputs[i] for i in known] + [plant.output_labels[i] for i in measured])
    try:
        system, *results = steady_estimator(plant, known, measured, noise, type == "current", tol)
    except NoSolutionError as error:
        if unless_empty(sensors) is None:
            raise
        picked = format_names([plant.output_labels[i] for i in measured])
        message = f"{error} The sensors are {picked}. {COUNTING}"
        raise NoSolutionError(message, error.eigenvalue, error.states) from None
    return _estimator(system, plant.dt, plant, known, measured), *(
        results if plant.dt else results[:2]
    )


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
    plant = Plant.of(read_model(sys), tol)
    if plant.dt:
        raise TimebaseError(f"kalmd needs a continuous-time system, but sys has dt={plant.dt}")
    p, m = plant.system.D.shape
    known = _all_but_noise(plant.input_labels, Qn, "Qn")
    Qn = symmetric_matrix(Qn, "Qn", m - len(known))
    Rn = symmetric_matrix(0 if unless_empty(Rn) is None else Rn, "Rn", p)
    system, L, P, M, Z, _ = sampled_estimator(plant, Qn, Rn, Ts, tol)
    return _estimator(system, Ts, plant, known, range(p)), L, P, M, Z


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
    plant = Plant.of(read_model(sys), DEFAULT_TOL)
    measured = chosen(unless_empty(sensors), "sensors", plant.output_labels)
    known = chosen([] if known is None else known, "known", plant.input_labels)
    L = real_matrix(L, "L", len(plant.user_states), len(measured))
    estimator = estimator_with_gain(plant, known, measured, L)
    return _estimator(estimator, plant.dt, plant, known, measured)


def chosen(selection: Any, name: str, labels: Sequence[str]) -> list[int]:
    """The positions of signals that are given by name or by index; None is all of them."""
    if selection is None:
        return list(range(len(labels)))
    try:
        return signal_indices([selection] if np.isscalar(selection) else selection, name, labels)
    except ValueError as error:
        raise ValueError(f"{error}. {COUNTING}") from None


def _estimator(
    system: System, dt: Any, plant: Plant, known: list[int], measured: Sequence[int]
) -> StateEstimator:
    """The `system` from [u; y] to [yhat; xhat], with its names."""
    noises = [label for i, label in enumerate(plant.input_labels) if i not in known]
    inputs = beside_noises([plant.input_labels[i] for i in known], noises)[: len(known)]
    inputs = distinct_inputs(inputs + [plant.output_labels[i] for i in measured])
    outputs = numbered("yhat", len(measured)) + numbered("xhat", len(plant.user_states))
    states = observer_states(plant.state_labels) if system.order == plant.system.order else None
    estimator = StateEstimator.__new__(StateEstimator)
    initialize(estimator, system, dt, inputs=inputs, outputs=outputs, states=states)
    estimator._name_estimates(plant.user_states)
    return estimator


def _all_but_noise(inputs: list[str], Q: Any, name: str = "Q") -> list[int]:
    noises = len(np.atleast_1d(real_array(Q, name)))
    if noises > len(inputs):
        raise ControlDimension(
            f"{name} has {noises} rows, one for each noise input, but sys has only {len(inputs)} "
            "inputs"
        )
    known = inputs[: len(inputs) - noises]
    if missed := [label for label in known if label in noises_beside(known)]:
        warn(
            f"{name} has {counted(noises, 'row')}, so the noise {format_names(missed)} counts as "
            f"a known input. Give {name} a row for each noise, as np.eye({noises + len(missed)}) "
            "has, or list the known inputs in known."
        )
    return list(range(len(known)))
