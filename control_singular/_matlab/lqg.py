"""`lqgreg`, `lqgtrack` and `lqg`: an estimator and a gain, joined into a controller."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.linalg
from control.exception import ControlDimension

from .._errors import NoSolutionError, counted, format_names
from .._estimation.steady.filter import KalmanFilter
from .._linalg.arrays import Array
from .._models.checks import check_choice, factor_of, real_matrix, symmetric_matrix, tolerance
from .._models.descriptor import DescriptorSystem
from .._models.dynamic import dynamic_part
from .._models.systems import arrays_of, as_statespace, initialize, statespace
from .._synthesis.h2 import h2syn
from .._synthesis.regulators import dlqr, lqr
from .._systems import connections
from .._systems.reduction import require_square
from .._systems.system import System
from .kalman import COUNTING, chosen, kalman
from .regulators import unused, with_integrators
from .riccati import unless_empty

_FORMS = ("2dof", "1dof")


class _Estimator(NamedTuple):
    """A `system` from the inputs of `kest` to what the gain acts on, and the roles of these."""

    kest: ct.StateSpace
    system: System
    controls: list[int]
    others: list[int]
    sensors: list[int]


def lqgreg(kest: Any, k: Any, controls: Any = None) -> ct.StateSpace:
    """Join an estimator and a gain into a regulator, in MATLAB's call form.

    The regulator is u = -k xhat. Connect it to the plant with **positive** feedback.

    Parameters
    ----------
    kest : StateSpace
        An estimator from `kalman`, `kalmd` or `estim`.
    k : array_like
        The gain, from `lqr`, `dlqr`, `lqry` or `lqrd`.
    controls : int, str or list of these, optional
        Which inputs of `kest` are u, where it has further known inputs. Give names, or indices
        **counted from 0**.

    Returns
    -------
    StateSpace
        The regulator, from the further known inputs and y to u, under the plant's names.

    Examples
    --------
    >>> import control as ct
    >>> from control_singular.matlab import kalman, lqgreg
    >>> plant = ct.ss(0.9, [[1, 1]], 1, 0, dt=1, inputs=["u", "w"], outputs="y")
    >>> regulator = lqgreg(kalman(plant, 1, 0)[0], 0.9)
    >>> regulator.input_labels, regulator.output_labels, regulator.D.round(6)
    (['y'], ['u'], array([[-0.9]]))
    """
    return _joined(*_read(kest, k, controls, servo=False), None)


def lqgtrack(kest: Any, k: Any, dof: Any = "2dof", controls: Any = None) -> ct.StateSpace:
    """Join an estimator and a gain into a servo controller, in MATLAB's call form.

    The controller is u = -k [xhat; xi], where xi is the integral of r - y as in `lqi`. With two
    degrees of freedom, connect it to the plant with **positive** feedback.

    Parameters
    ----------
    kest : StateSpace
        An estimator from `kalman`, `kalmd` or `estim`.
    k : array_like
        The gain from `lqi`.
    dof : {"2dof", "1dof"}, optional
        Whether the controller takes r and y, or only e = r - y.
    controls : int, str or list of these, optional
        As in `lqgreg`, so **counted from 0**. As in MATLAB, it may directly follow `k`.

    Returns
    -------
    StateSpace
        The controller, from the further known inputs and [r; y] or e to u.

    Examples
    --------
    >>> import control as ct
    >>> from control_singular.matlab import kalman, lqgtrack, lqi
    >>> plant = ct.ss(-1, [[1, 1]], 1, 0, inputs=["u", "w"], outputs="y")
    >>> servo = lqgtrack(kalman(plant, 1, 1)[0], lqi(plant[:, "u"], 1, 1)[0])
    >>> servo.input_labels, servo.output_labels
    (['r[0]', 'y'], ['u'])
    """
    is_form = isinstance(dof, str) and (dof in _FORMS or dof.endswith("dof"))
    if not is_form and (controls is None or isinstance(controls, str)):
        dof, controls = controls, dof
    dof = unless_empty(dof) or "2dof"
    check_choice(dof, "dof", _FORMS)
    return _joined(*_read(kest, k, controls, servo=True), dof)


class LQGController(ct.StateSpace):
    """A `StateSpace` with its gains in `info`. It unpacks as MATLAB's ``[reg, info]`` too."""

    info: SimpleNamespace

    def __iter__(self) -> Iterator[Any]:
        return iter((self, self.info))

    def __getitem__(self, key: Any) -> Any:
        # A system takes a pair of indices, so a single one can only pick a result.
        return (self, self.info)[key] if isinstance(key, int) else super().__getitem__(key)


def lqg(
    sys: Any, QXU: Any, QWV: Any, QI: Any = None, *options: str, tol: float | None = None
) -> LQGController:
    """Design an LQG regulator or servo controller, in MATLAB's call form.

    The plant is dx = A x + B u + w, y = C x + D u + v. Connect the controller to it with
    **positive** feedback, unless it takes e = r - y.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant, from u to y. A descriptor system has E dx on the left.
    QXU : array_like
        The weight on [x; u]. It may be singular.
    QWV : array_like
        The covariance of [w; v]. It may be singular.
    QI : array_like, optional
        The weight on the integral of r - y. It asks for a servo controller, as of `lqgtrack`.
    *options : str
        "2dof" (the default) or "1dof", as in `lqgtrack`. In discrete time u[n] uses y up to
        n - 1, unless "current" is given; that regulator is the optimal one.
    tol : float, optional
        Relative tolerance of the rank decisions.

    Returns
    -------
    reg : StateSpace
        The controller. Both ``reg = lqg(...)`` and ``reg, info = lqg(...)`` work.
    info : SimpleNamespace
        Also ``reg.info``. The gains Kx, Ki and Kw on the estimate of x, the integral and the
        estimate of w; the predictor gain L; and the gains Mx and Mw that update the two
        estimates. A gain that is not used, or is infinite, is None.

    Raises
    ------
    NoSolutionError
        If a mode cannot be stabilized or seen, or if no proper controller is optimal.

    See Also
    --------
    control_singular.h2syn : The same regulator, for any way that noise and cost enter.

    Examples
    --------
    >>> import control as ct
    >>> from control_singular.matlab import lqg
    >>> reg, info = lqg(ct.ss(1, 1, 1, 0), [3, 1], [8, 1])
    >>> print(info.Kx.round(6), info.L.round(6), reg.A.round(6))
    [[3.]] [[4.]] [[-6.]]
    """
    tol = tolerance(tol)
    sys = sys if isinstance(sys, DescriptorSystem) else as_statespace(sys)
    if isinstance(QI, str):
        QI, options = None, (QI, *options)
    for option in options:
        check_choice(option, "an option", (*_FORMS, "current", "delayed"))
    n, QI = sys.nstates, unless_empty(QI)
    if QI is None and {*options} & {*_FORMS}:
        raise ValueError('"1dof" and "2dof" choose a servo controller, which needs the weight QI')
    dof = None if QI is None else "1dof" if "1dof" in options else "2dof"
    QXU = symmetric_matrix(QXU, "QXU", n + sys.ninputs)
    QWV = symmetric_matrix(QWV, "QWV", n + sys.noutputs)
    QI = np.zeros((0, 0)) if QI is None else symmetric_matrix(QI, "QI", sys.noutputs)
    part = dynamic_part(_with_noise(sys, factor_of(QWV, "QWV", tol)), tol)
    m, noises = sys.ninputs, part.sys.ninputs - sys.ninputs
    part.refuse_noise(np.eye(m + noises, noises, -m), "Give QWV none there, or use h2syn.", tol)
    cost = part.cost_factor(factor_of(QXU, "QXU", tol), list(range(m)), tol)
    info = SimpleNamespace(Kx=None, Ki=None, Kw=None, L=None, Mx=None, Mw=None)
    try:
        controller = _joined(*_halves(part.sys, cost, QI, "current" in options, tol, info), dof)
    except NoSolutionError as error:
        if dof or sys.dt or error.eigenvalue is not None:
            raise
        # The regulator can be proper where the gain or the filter alone is not.
        controller = _by_h2syn(part.sys, cost, tol)
    for name, gain in vars(info).items():
        if gain is not None and name != "Ki":
            setattr(info, name, gain @ part.coordinates if "K" in name else part.basis @ gain)
    reg = LQGController.__new__(LQGController)
    names = {"inputs": controller.input_labels, "outputs": controller.output_labels}
    initialize(reg, arrays_of(controller), sys.dt, states=controller.state_labels, **names)
    reg.info = info
    return reg


def _with_noise(sys: ct.LTI, noise: Array) -> ct.LTI:
    """The plant with further inputs, unit noises of which `noise` makes [w; v]."""
    if isinstance(sys, DescriptorSystem):
        require_square(sys.E)
    A, B, C, D, discrete = arrays_of(sys)
    B, D = np.hstack([B, noise[: len(A)]]), np.hstack([D, noise[len(A) :]])
    inputs = sys.input_labels + unused("w", noise.shape[1], sys)
    names = {"inputs": inputs, "outputs": sys.output_labels, "states": sys.state_labels}
    if isinstance(sys, DescriptorSystem):
        return DescriptorSystem(A, B, C, D, sys.E, sys.dt, **names)
    return statespace(System(A, B, C, D, discrete), sys.dt, **names)


def _halves(
    noisy: ct.StateSpace, cost: Array, QI: Array, current: bool, tol: float, info: SimpleNamespace
) -> tuple[_Estimator, Array]:
    """The estimator and the gain of `lqg`, for the weight cost cost'. `info` gets the gains."""
    (A, B, C, D, discrete), n, m = arrays_of(noisy), noisy.nstates, len(cost) - noisy.nstates
    B, D, QXU = B[:, :m], D[:, :m], cost @ cost.T
    plant = statespace(System(A, B, C, D, discrete), noisy.dt, states=noisy.state_labels)
    plant = with_integrators(plant) if len(QI) else plant
    Q, R = scipy.linalg.block_diag(QXU[:n, :n], QI), QXU[n:, n:]
    N = np.pad(QXU[:n, n:], ((0, len(QI)), (0, 0)))
    K = lqr(plant, Q, R, N, tol=tol)[0]
    info.Kx, info.Ki = K[:, :n], K[:, n:] if len(QI) else None
    kest, info.L, _, *update = kalman(noisy, np.eye(noisy.ninputs - m), 0, "delayed", tol=tol)
    estimator, K = _read(kest, K, None, servo=bool(len(QI)))
    if not (current and discrete):
        return estimator, K
    info.Mx, info.Mw = update[0], info.L - A @ update[0]
    info.Kw = _disturbance_gain(arrays_of(plant), Q, R, N, n, tol)
    # The innovation y - yhat becomes a further output for the gain to act on.
    F, G, H, J, _ = estimator.system
    H, J = np.vstack([-C, H]), np.vstack([np.hstack([-D, np.eye(len(C))]), J])
    K = np.hstack([info.Kx @ info.Mx + info.Kw @ info.Mw, K])
    return estimator._replace(system=System(F, G, H, J, True)), K


def _disturbance_gain(plant: System, Q: Array, R: Array, N: Array, n: int, tol: float) -> Array:
    """The optimal gain on a known disturbance of the first n states: a state that lasts a step."""
    A, B, Q, N = (np.pad(M, ((0, n), (0, 0))) for M in (plant.A, plant.B, Q, N))
    A, Q = np.hstack([A, np.zeros((len(A), n))]), np.pad(Q, ((0, 0), (0, n)))
    A[:n, plant.order :] = np.eye(n)
    return dlqr(A, B, Q, R, N, tol=tol)[0][:, plant.order :]


def _by_h2syn(noisy: ct.StateSpace, cost: Array, tol: float) -> ct.StateSpace:
    (A, B, C, D, discrete), n, m = arrays_of(noisy), noisy.nstates, len(cost) - noisy.nstates
    rows = np.block([[A, B], [np.pad(cost.T, ((0, 1), (0, B.shape[1] - m)))], [C, D]])
    # An idle signal in z and in w keeps either from being empty.
    x, u, w = np.split(np.pad(rows, ((0, 0), (0, 1))), [n, n + m], axis=1)
    inputs = np.hstack([w, u])
    plant = statespace(
        System(A, inputs[:n], x[n:], inputs[n:], discrete),
        noisy.dt,
        inputs=unused("w", w.shape[1], noisy) + noisy.input_labels[:m],
        outputs=unused("z", cost.shape[1] + 1, noisy) + noisy.output_labels,
        states=noisy.state_labels,
    )
    return h2syn(plant, len(C), m, tol=tol)


def _read(kest: Any, k: Any, controls: Any, servo: bool) -> tuple[_Estimator, Array]:
    """Check an estimator from [known; y] to [yhat; xhat], and the gain that goes with it."""
    if isinstance(kest, KalmanFilter):
        raise TypeError(
            "kest must come from kalman, kalmd or estim; a KalmanFilter has other inputs and "
            "outputs. Pass that to ct.create_statefbk_iosystem as the estimator."
        )
    if isinstance(kest, tuple):
        raise TypeError("kest is a tuple. Every output is returned here: write kest, *_ = kalman()")
    if isinstance(k, tuple) and any(np.ndim(part) == 2 for part in k):
        raise TypeError("k is a tuple. Every output is returned here: write k, *_ = lqr()")
    kest = as_statespace(kest, "kest")
    n = sum(label.startswith("xhat[") for label in kest.output_labels) or kest.nstates
    p = kest.noutputs - n
    if not 0 < p < kest.ninputs:
        raise ControlDimension(
            "kest must have the inputs [u; y] and the outputs [yhat; xhat], with some u and y. "
            "For kalman, put u before the noise in the inputs of sys; for estim, list u in known."
        )
    K, known = real_matrix(k, "k", columns=n + p * servo), kest.ninputs - p
    controls = unless_empty(controls)
    driven = (
        list(range(known)) if controls is None else chosen(controls, "controls", kest.input_labels)
    )
    if sensed := [kest.input_labels[i] for i in driven if i >= known]:
        raise ValueError(f"controls lists the measurement {format_names(sensed)}. {COUNTING}")
    if len(driven) != len(K):
        raise ControlDimension(
            f"k has {counted(len(K), 'row')}, one for each control, but the controls are "
            f"{format_names([kest.input_labels[i] for i in driven])}. Say in controls which "
            f"inputs of kest they are. {COUNTING}"
        )
    A, B, C, D, discrete = arrays_of(kest)
    others = [i for i in range(known) if i not in driven]
    sensors = list(range(known, kest.ninputs))
    return _Estimator(kest, System(A, B, C[p:], D[p:], discrete), driven, others, sensors), K


def _joined(estimator: _Estimator, K: Array, dof: str | None) -> ct.StateSpace:
    """Close u = -K [estimates; xi] around the estimator and, with a `dof`, the integrators."""
    kest, (A, B, C, D, discrete), controls, others, sensors = estimator
    labels, m, p = np.array(kest.input_labels), len(controls), len(sensors)
    measured = {
        None: labels[sensors].tolist(),
        "2dof": unused("r", p, kest) + labels[sensors].tolist(),
        "1dof": unused("e", p, kest),
    }[dof]
    inputs = labels[others].tolist() + measured
    # Each signal is a matrix that acts on the controller's inputs and on u.
    given, read, u = np.split(np.eye(len(inputs) + m), [len(others), len(inputs)])
    y = -read if dof == "1dof" else read[-p:]
    error = read[:p] - y if dof == "2dof" else read[: p * bool(dof)]
    wiring = np.vstack([u, given, y])[np.argsort(controls + others + sensors)]
    rewired = System(A, B @ wiring, C, D @ wiring, discrete)
    step = float(kest.dt or 1)
    estimates = connections.with_integrators(rewired, np.zeros((len(error), len(A))), step * error)
    try:
        controller = connections.observer_controller(estimates, K)
    except ZeroDivisionError:
        raise NoSolutionError(
            "u = -k xhat has no solution, because the current estimate depends on u through D "
            "with a loop gain of 1. Use the delayed estimator."
        ) from None
    states = kest.state_labels + unused("xi", len(error), kest)
    outputs = labels[controls].tolist()
    return statespace(controller, kest.dt, inputs=inputs, outputs=outputs, states=states)
