"""Steady-state filters for descriptor systems and for plants with unknown inputs."""

from typing import Any

import control as ct
import numpy as np

from ..._models.checks import check_order, tolerance, whole_number
from ..._models.descriptor import dss
from ..._models.descriptor_plant import input_roles, plant_problem
from ..._models.descriptor_problem import EstimationProblem, refuse_options
from ..._models.plant import read_plant
from ..._models.unknown_inputs import ReducedProblem
from .descriptor_continuous import continuous_filter, continuous_input_filter
from .descriptor_filter import Wanted, discrete_filter
from .filter import KalmanFilter, check_options


def descriptor_kalman(
    dsys: Any,
    QN: Any = None,
    RN: Any = None,
    NN: Any = None,
    *,
    control_indices: Any = None,
    disturbance_indices: Any = None,
    estimate: str | None = None,
    method: str | None = None,
    tol: float | None = None,
    name: str | None = None,
) -> KalmanFilter:
    """Steady-state Kalman filter for a descriptor system of any index.

    The plant, with dx for dx/dt or x[k+1], is ::

        E dx = A x + Bu u + G w        E[ww'] = QN     E[wv'] = NN
           y = C x + Du u + H w + v    E[vv'] = RN

    where the matrix E and any covariance may be singular. In discrete time E need not be square,
    and the filter uses all that the equations of later samples and the future of u say about x[k].

    Parameters
    ----------
    dsys : DescriptorSystem, EstimationProblem, StateSpace or TransferFunction
        The plant, with the inputs u and w. An `EstimationProblem` holds its own noise and
        inputs, so it takes none of the next five arguments.
    QN, RN, NN : array_like, optional
        Covariances; I, 0 and 0 by default. A scalar is that multiple of I, and a vector is a
        diagonal.
    control_indices, disturbance_indices : int, slice, or list of int or str, optional
        Which inputs are u and which are w, as in `reduced_kalman`.
    estimate : {"filtered", "predicted"}, optional
        Estimate x[k] from y up to k, or from y up to k - 1. The default is "filtered" for a
        system, and "predicted" for an `EstimationProblem`, which is posed that way.
    method : {None, "slycot", "doubling"}, optional
        The solver to try first on the regular Riccati equation that is left.
    tol : float, optional
        Relative tolerance of the rank decisions, after scaling. The default is 1e-11.
    name : str, optional
        The filter's system name.

    Returns
    -------
    KalmanFilter
        A `control.StateSpace` from ``[y, u]`` to ``xhat``. The future samples or derivatives
        that it needs are further inputs, listed in ``extra_inputs``. Its gains and covariances
        refer to all states of `dsys`, and with E = I it equals `reduced_kalman`.
        Where a state cannot be predicted, its variance in ``P`` is inf and ``L`` is None.

    Raises
    ------
    NoSolutionError
        If the problem is not well-posed, a state cannot be estimated, or the error grows
        without bound. In continuous time, also if the pencil is singular or white noise reaches
        an algebraic state. The message names the states.

    Warns
    -----
    AccuracyWarning
        If the answer is in doubt, or rests on a close rank decision. In continuous time, also if
        a state holds a derivative of u, which must then be smooth.

    See Also
    --------
    unknown_input_kalman : For inputs of which nothing is known.
    kalman_filter : The time-varying filter, run on data.

    Notes
    -----
    The algebraic equations and the arbitrary part of the state are eliminated.
    What is left is an ordinary problem, usually singular, for the solver of
    `reduced_kalman`. ``report`` describes that problem.

    References
    ----------
    Nikoukhah, Campbell and Delebecque (1998), Theorems 5.2 and 5.3.

    Examples
    --------
    Their example of section 6, in which x[0] depends on the next sample of u:

    >>> import control_singular as cs
    >>> plant = cs.dss(
    ...     [[1, 0], [0, 1]], [[0, 0], [1, 2]], [[0, 1]], 0, [[0, 1], [0, 0]], dt=1,
    ...     inputs=["u", "w"], outputs="y",
    ... )
    >>> kf = cs.descriptor_kalman(plant, QN=1, RN=1, control_indices=["u"])
    >>> kf.input_labels, kf.extra_inputs
    (['y', 'u', 'u_ahead1'], [('u', 1)])
    >>> kf.P_filtered.diagonal().round(6)
    array([4. , 0.8])
    """
    tol = tolerance(tol)
    general = isinstance(dsys, EstimationProblem)
    if estimate is None:
        estimate = "predicted" if general else "filtered"
    check_options(estimate, method)
    noise = {"QN": QN, "RN": RN, "NN": NN}
    inputs = {"control_indices": control_indices, "disturbance_indices": disturbance_indices}
    if general:
        refuse_options(**noise, **inputs)
        problem, n = dsys, len(dsys.state_labels)
    elif isinstance(dsys, ct.LTI) and not dsys.dt:
        plant = read_plant(dss(dsys), **noise, **inputs, tol=tol, proper=False)
        return continuous_filter(plant, estimate, method, tol, name)
    else:
        problem, n = plant_problem(dsys, "descriptor_kalman", tol, **noise, **inputs)
    reduction = ReducedProblem(problem, tol, steady=True)
    remedy = "Add a sensor, or use kalman_smoother."
    if not reduction.unknown(np.arange(n), 0, "filtered").any():
        remedy = 'Pass estimate="filtered".'
    reduction.warn_if_doubtful()
    reduction.require_estimable(np.arange(n), 0, estimate, remedy)
    return discrete_filter(
        reduction, Wanted(np.arange(n), np.zeros(n, int), n), estimate, method, name
    )


def unknown_input_kalman(
    sys: Any,
    QN: Any = None,
    RN: Any = None,
    NN: Any = None,
    *,
    unknown_indices: Any,
    control_indices: Any = None,
    disturbance_indices: Any = None,
    estimate: str = "filtered",
    delay: int = 0,
    method: str | None = None,
    tol: float | None = None,
    name: str | None = None,
) -> KalmanFilter:
    """Steady-state filter for the state and for inputs of which nothing is known.

    The plant, with dx for dx/dt or x[k+1], is ::

        dx = A x + Bu u + Bd d + G w        E[ww'] = QN     E[wv'] = NN
         y = C x + Du u + Dd d + H w + v    E[vv'] = RN

    Whatever the signal d is, it does not affect the error. Among all filters with that
    property, this one has the least variance. Dd may have any rank, and any covariance may be
    singular. In continuous time, d must reach a sensor directly, or an exact sensor through the
    state: no filter can follow an arbitrary motion through white noise.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant, with the inputs u, d and w.
    QN, RN, NN : array_like, optional
        Covariances; I, 0 and 0 by default. A scalar is that multiple of I, and a vector is a
        diagonal.
    unknown_indices : int, slice, or list of int or str
        Which inputs are d. A bare integer k means the last k inputs.
    control_indices, disturbance_indices : int, slice, or list of int or str, optional
        Which of the other inputs are u and which are w, as in `reduced_kalman`. Indices count
        all inputs of `sys`.
    estimate : {"filtered", "predicted"}, optional
        Use y up to k, or up to k - 1.
    delay : int, optional
        Estimate x[k - delay] instead of x[k]. This is needed where d takes more than one sample
        to reach the sensors, and otherwise trades time for accuracy. The filter's gains and
        covariances then refer to that estimate.
    method : {None, "slycot", "doubling"}, optional
        The solver to try first on the regular Riccati equation that is left.
    tol : float, optional
        Relative tolerance of the rank decisions, after scaling. The default is 1e-11.
    name : str, optional
        The filter's system name.

    Returns
    -------
    KalmanFilter
        A `control.StateSpace` from ``[y, u]`` to ``xhat`` and then the estimates of d.
        ``estimated_inputs`` lists those as (name, delay), and ``P_inputs`` is the covariance of
        their errors. Each is as late as ``xhat``, or one sample later where it must be. Inputs
        that act alike, so that no data can tell them apart, are left out. Where a state cannot
        be predicted, its variance in ``P`` is inf and ``L`` is None. In continuous time, inputs
        whose estimates would need a further derivative of y are left out too, and one whose
        estimate holds white noise has the variance inf.

    Raises
    ------
    NoSolutionError
        If a state cannot be estimated, in which case the message gives the `delay` that would
        do, if any; or if d hides a zero that is not stable.

    Warns
    -----
    AccuracyWarning
        If the answer is in doubt, or rests on a close rank decision.

    Notes
    -----
    With d as part of the state, the plant is a descriptor system with more states than
    equations (Nikoukhah, Campbell and Delebecque, 1998, section 2). The zeros from d to y
    become poles of the filter.

    Examples
    --------
    The heat load on a room, from two thermometers:

    >>> import control as ct
    >>> import control_singular as cs
    >>> room = ct.ss(
    ...     [[0.9, 0.05], [0.02, 0.97]], [[0.5, 0.1], [0, 0.1]], [[1, 0], [0, 1]], 0, dt=60,
    ...     inputs=["load", "draught"],
    ... )
    >>> kf = cs.unknown_input_kalman(room, QN=1, RN=0.01, unknown_indices=["load"])
    >>> kf.output_labels, kf.estimated_inputs
    (['xhat[0]', 'xhat[1]', 'load_hat_delay1'], [('load', 1)])
    """
    tol = tolerance(tol)
    check_options(estimate, method)
    delay = whole_number(delay, "delay", 0)
    if unknown_indices is None:
        raise TypeError("unknown_indices must hold indices or signal names; write [] for none")
    if isinstance(sys, ct.LTI) and not sys.dt:
        if delay:
            raise ValueError("delay counts samples, but sys is continuous")
        roles = input_roles(sys.input_labels, control_indices, disturbance_indices, unknown_indices)
        plant = read_plant(sys, QN, RN, NN, roles[0] + roles[2], roles[1], tol)
        return continuous_input_filter(plant, len(roles[2]), estimate, method, tol, name)
    problem, n = plant_problem(
        *(sys, "unknown_input_kalman", tol, QN, RN, NN),
        *(control_indices, disturbance_indices, unknown_indices),
    )
    total = len(problem.state_labels)
    check_order(total * (delay + 1), "with this delay, the model")
    reduction = ReducedProblem(problem, tol, steady=True)
    states, inputs = np.arange(n), np.arange(n, total)
    # Two rounds of the elimination pass before d[k] has reached x[k+1].
    enough = max(reduction.present.lag - 2 + (estimate == "predicted"), delay + 1)
    try:
        reduction.require_estimable(
            states, delay, estimate, f"Add a sensor, or pass delay={enough}."
        )
        inputs = inputs[~reduction.invisible[inputs]]
        delays = np.full(len(inputs), delay)
        late = np.ones(len(inputs), bool)
        for _ in range(reduction.present.lag + 2):
            late &= reduction.unknown(inputs, delays.max(initial=0), estimate)
            if not late.any():
                break
            delays += late
    finally:
        reduction.warn_if_doubtful()
    wanted = Wanted(np.r_[states, inputs], np.r_[np.full(n, delay), delays], n)
    return discrete_filter(reduction, wanted, estimate, method, name)
