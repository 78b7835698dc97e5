"""The public filter and smoother, for every kind of model."""

from dataclasses import replace
from typing import Any

from .._errors import counted, warn
from .._linalg.memory import require_memory
from .._models.descriptor import DescriptorSystem
from .._models.descriptor_problem import EstimationProblem
from .._records.several import holds_records
from .._recursion.backward import smoothed_states
from .._recursion.forward import Progress, run_filter
from .arguments import Arguments, PlantSetup, Setup, read_gate
from .descriptor import DescriptorSetup
from .prior import refuted_prior
from .response import FilterResponse


def kalman_filter(
    sys: Any,
    outputs: Any,
    inputs: Any = None,
    *,
    timepts: Any = None,
    QN: Any = None,
    RN: Any = None,
    NN: Any = None,
    initial_state: Any = None,
    P0: Any = None,
    control_indices: Any = None,
    disturbance_indices: Any = None,
    unknown_indices: Any = None,
    gate: float | None = None,
    tol: float | None = None,
    progress: Any = False,
) -> FilterResponse:
    """Estimate the state of a plant at each sample, from the data up to then.

    The plant is::

        x[k+1] = A x + Bu u + G w        E[w w'] = QN    E[w v'] = NN
        y[k]   = C x + Du u + H w + v    E[v v'] = RN

    Any covariance may be singular, and sensors may be exact, redundant or missing. The plant
    may also be a descriptor system, with ``E x[k+1]`` on the left, or have unknown inputs.

    A continuous plant, with ``dx/dt`` on the left, is sampled exactly at any timestamps. QN is
    then an intensity, RN the variance of one reading, and u is held until the next sample.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, a sequence of those, DescriptorSystem or EstimationProblem
        The plant, with inputs u and w. A sequence has one system for each sample. An
        `EstimationProblem` holds its own noise, prior and roles of the inputs.
    outputs : array_like, TimeResponseData, DataFrame or Series
        y, as (signals, time) or matched by signal name. NaN marks a missing value.
    inputs : array_like, TimeResponseData, DataFrame or Series, optional
        The known inputs u. By default they are taken from `outputs`, if that holds them.
        For a descriptor model they may run on beyond y; see the notes.
    timepts : array_like or str, optional
        The time of each sample, as numbers or dates, or the name of a column of `outputs`. By
        default the times are those that `outputs` holds. Dates count in seconds. A continuous
        plant needs times; a discrete one compares them with its dt, and counts dropped rows as
        missing samples.
    QN, RN, NN : array_like, optional
        Covariances; by default I, 0 and 0. A scalar is that multiple of I and a vector is a
        diagonal. A sequence has one covariance for each sample.
    initial_state : array_like, optional
        The mean of x[0], before y[0] is read; by default 0.
    P0 : array_like, "stationary" or "diffuse", optional
        The covariance of x[0]. ``"diffuse"`` means that nothing is known, and is treated
        exactly; so is inf on the diagonal, for that state alone. By default the stable modes
        start stationary and the others diffuse.
    control_indices, disturbance_indices : slice or list of int or str, optional
        Which inputs of `sys` are u and which are w. With one given, the other is the rest.
        With neither, all are noise.
    unknown_indices : slice or list of int or str, optional
        Inputs of which nothing is known, as in `unknown_input_kalman`. Their estimates follow
        those of the states. One without feedthrough shows only in later samples, so it takes
        `kalman_smoother` to estimate it.
    gate : float, optional
        A reading further than so many standard deviations from its prediction counts as
        missing, and is marked in the result's ``rejected``. By default none is.
    tol : float, optional
        Relative tolerance of rank decisions; by default 1e-11.
    progress : bool or callable, optional
        True prints the progress. A function is called with the share that is done.

    Returns
    -------
    FilterResponse
        The predicted and filtered estimates, their covariances, the innovations and the
        log-likelihood, for each row of the data. Its ``forecast`` goes on beyond them.

    Raises
    ------
    NoSolutionError
        If ``P0="stationary"`` for a plant that is not stable, or if the error overflows. For a
        descriptor model, also if it is not well-posed or a state cannot be estimated.

    Warns
    -----
    AccuracyWarning
        If the data contradict an exact sensor by more than their rounding, or if rounding
        affects the estimates. If the innovations are far beyond their own covariance. If the
        times do not fit a discrete plant's dt.

    See Also
    --------
    kalman_smoother, fit_noise, OnlineKalmanFilter, reduced_kalman, descriptor_kalman

    Notes
    -----
    The method is the square-root array recursion with rank decisions, the dual Silverman
    algorithm of Ferrante, Picci and Pinzoni (2002, section 2). Where the innovations are
    singular, the free part of the gain keeps rounding errors from growing. Time and memory are
    linear in the record's length.

    For a discrete descriptor system, an `EstimationProblem` or unknown inputs, the method is from
    Nikoukhah, Campbell and Delebecque (1998, Theorem 5.1). The model and its covariances must
    not vary with time. A matrix `P0` is combined with what the algebraic equations say of x[0];
    without one, only the dynamic part of `initial_state` counts. With index i, x[k] may depend
    on u up to k + i - 1. Samples beyond the end of `inputs` count as unknown: near the record's
    end, a state that needs them has the variance inf, and its estimate is a guess.

    Examples
    --------
    An exact position sensor, wired twice, on a cart that random forces push:

    >>> import control as ct
    >>> import control_singular as cs
    >>> cart = ct.ss([[1, 1], [0, 1]], [[0], [1]], [[1, 0], [1, 0]], 0, dt=1)
    >>> run = cs.kalman_filter(cart, [[1, 2, 4, 7], [1, 2, float("nan"), 7]])
    >>> run.filtered[:, -1]
    array([7., 3.])
    >>> run.P_filtered[:, :, -1].diagonal().round(9)
    array([0., 1.])
    """
    return _estimate("kalman_filter", Arguments.of(locals()), gate, progress)


def kalman_smoother(
    sys: Any,
    outputs: Any,
    inputs: Any = None,
    *,
    timepts: Any = None,
    QN: Any = None,
    RN: Any = None,
    NN: Any = None,
    initial_state: Any = None,
    P0: Any = None,
    control_indices: Any = None,
    disturbance_indices: Any = None,
    unknown_indices: Any = None,
    gate: float | None = None,
    tol: float | None = None,
    progress: Any = False,
) -> FilterResponse:
    """Estimate the state of a plant at each sample, from the whole record.

    The arguments, errors and warnings are those of `kalman_filter`. The smoother also takes a
    descriptor model whose states show only in later samples.

    Returns
    -------
    FilterResponse
        All that `kalman_filter` gives, and also ``smoothed`` and ``P_smoothed``.

    See Also
    --------
    kalman_filter

    Notes
    -----
    The orthogonal transformations of the square-root filter are undone from the record's end
    to its start. No covariance is inverted, so any of them may be singular.

    Examples
    --------
    Filling a gap in a random walk that is measured exactly:

    >>> import control as ct
    >>> import control_singular as cs
    >>> nan = float("nan")
    >>> run = cs.kalman_smoother(ct.ss(1, 1, 1, 0, dt=1), [1, nan, nan, 4])
    >>> run.smoothed
    array([[1., 2., 3., 4.]])
    >>> run.P_smoothed[0, 0].round(3)
    array([0.   , 0.667, 0.667, 0.   ])
    """
    return _estimate("kalman_smoother", Arguments.of(locals()), gate, progress)


def _estimate(function: str, given: Arguments, gate: Any, progress: Any) -> FilterResponse:
    if holds_records(given.outputs):
        raise TypeError(
            f"outputs is a list of records, but {function} takes one. Call it for each; only the "
            "fits and stochastic_realization take several."
        )
    gate, setup = read_gate(gate), read_setup(function, given)
    problem, future = setup.problem(given.QN, given.RN, given.NN)
    smooth = function == "kalman_smoother"
    tracker = Progress(progress, setup.timeline.length * (1 + smooth))
    run = run_filter(replace(problem, gate=gate), tracker)
    if not run.doubts and not run.results.rejected.any():
        noise = given.QN, given.RN, given.NN
        run.doubts = refuted_prior(run, lambda: setup.changed(P0="diffuse").problem(*noise)[0])
    for doubt in run.doubts:
        warn(doubt)
    smoothed = smoothed_states(run, tracker) if smooth else None
    return FilterResponse(run, smoothed, setup.timeline, future)


def read_setup(function: str, given: Arguments) -> Setup:
    """The general route where states may hold noise or later inputs, and else the plant's."""
    sys = given.sys
    implicit = isinstance(sys, DescriptorSystem) and sys.dt != 0
    is_general = implicit or isinstance(sys, EstimationProblem) or given.unknown_indices is not None
    setup: Setup = DescriptorSetup(function, given) if is_general else PlantSetup(given)
    length, n, m = setup.timeline.length, setup.states, len(setup.output_labels)
    estimates = 3 if function == "kalman_smoother" else 2
    require_memory(
        length * (estimates * n + 6 * m) + 3 * setup.models * n * (n + m),
        f"{function} on {length:,} samples of {counted(n, 'state')}",
        "Split the record, or use OnlineKalmanFilter.",
    )
    return setup
