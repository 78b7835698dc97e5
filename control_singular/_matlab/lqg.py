"""`reg`, `lqgreg`, `lqgtrack` and `lqg`: an estimator and a gain, joined into a controller."""

from types import SimpleNamespace
from typing import Any

import control as ct
import numpy as np
from control.exception import ControlDimension

from .._errors import counted, format_names
from .._estimation.steady.filter import KalmanFilter, distinct_inputs
from .._estimation.steady.named import observer_states
from .._models.checks import check_choice, real_matrix, symmetric_matrix, tolerance
from .._models.plant import noises_beside, unused_labels
from .._models.systems import arrays_of, as_statespace, initialize, numbered, read_model, statespace
from .._synthesis.lqg import joined, lqg_controller
from .._synthesis.windup import with_observer
from .._systems.system import System
from .kalman import COUNTING, chosen, estim
from .riccati import unless_empty

# The servo controllers, with their degrees of freedom. A regulator has 0.
_FORMS = {"2dof": 2, "1dof": 1}


def reg(
    sys: Any, K: Any, L: Any, sensors: Any = None, known: Any = None, controls: Any = None
) -> ct.StateSpace:
    """Join a state-feedback gain and an estimator gain into a regulator, in MATLAB's call form.

    The regulator is u = -K xhat, where xhat comes from ``estim(sys, L)``. Connect it to the plant
    with **positive** feedback.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant.
    K, L : array_like
        The two gains, as from `lqr` and `lqe`, or from pole placement.
    sensors, known, controls : int, str or list of these, optional
        The outputs that are measured (all by default), the further inputs that are known (none),
        and the inputs that K drives (all the others). Give names, or indices **counted from 0**.

    Returns
    -------
    StateSpace
        The regulator, from the further known inputs and y to u, under the plant's names.

    Examples
    --------
    >>> import control as ct
    >>> from control_singular.matlab import reg
    >>> reg(ct.ss(1, 1, 1, 0), 3, 4).A
    array([[-6.]])
    """
    labels = read_model(sys).input_labels
    known = chosen([] if known is None else known, "known", labels)
    driven = [i for i in range(len(labels)) if i not in known]
    driven = driven if unless_empty(controls) is None else chosen(controls, "controls", labels)
    return _controller(estim(sys, L, sensors, driven + known), K, list(range(len(driven))), 0)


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
    return _controller(kest, k, controls, 0)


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
        The controller, from the further known inputs and [r; y] or e to u. The setpoints are named
        ``r[i]`` and the errors ``e[i]``. If the plant has noises of that name, as one from
        `control_singular.sample_with_noise` has, the errors are ``e_[i]``.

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
    check_choice(dof, "dof", list(_FORMS))
    return _controller(kest, k, controls, _FORMS[dof])


class LQGController(ct.StateSpace):
    """A `StateSpace` with its gains in `info`. It unpacks as MATLAB's ``[reg, info]`` too."""

    info: SimpleNamespace

    # There is no __iter__, by which python-control would take it for a list of systems.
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
    tol, given = tolerance(tol), read_model(sys)
    if isinstance(QI, str):
        QI, options = None, (QI, *options)
    for option in options:
        check_choice(option, "an option", (*_FORMS, "current", "delayed"))
    n, (p, m), QI = given.system.order, given.system.D.shape, unless_empty(QI)
    if QI is None and {*options} & {*_FORMS}:
        raise ValueError('"1dof" and "2dof" choose a servo controller, which needs the weight QI')
    dof = 0 if QI is None else 1 if "1dof" in options else 2
    QXU, QWV = symmetric_matrix(QXU, "QXU", n + m), symmetric_matrix(QWV, "QWV", n + p)
    QI = np.zeros((0, 0)) if QI is None else symmetric_matrix(QI, "QI", p)
    taken = distinct_inputs(given.input_labels + given.output_labels)
    (controller, Bu), info = lqg_controller(given, (QXU, QWV, QI), dof, "current" in options, tol)
    inputs, integrals = _servo_names(given.output_labels, dof, taken)
    states = numbered("x", controller.order - len(integrals))
    if len(states) == n and given.system.E is None and info.Kx is not None and info.L is not None:
        states = observer_states(given.state_labels)
    states, regulator = states + integrals, LQGController.__new__(LQGController)
    initialize(
        regulator, controller, given.dt, inputs=inputs, outputs=given.input_labels, states=states
    )
    regulator.info = info
    return with_observer(regulator, Bu)


def _controller(kest: Any, k: Any, controls: Any, dof: int) -> ct.StateSpace:
    """Check an estimator from [known; y] to [yhat; xhat] and its gain, and join them."""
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
    K, known = real_matrix(k, "k", columns=n + p * bool(dof)), kest.ninputs - p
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
    (A, B, C, D, discrete), labels = arrays_of(kest), kest.input_labels
    further = [i for i in range(known) if i not in driven]
    order = [*further, *range(known, len(labels)), *driven]
    controller, Bu = joined(
        System(A, B[:, order], C[p:], D[p:, order], discrete), K, p, dof, kest.dt
    )
    taken = labels + kest.output_labels + kest.state_labels
    inputs, integrals = _servo_names(labels[known:], dof, taken)
    inputs, outputs = [labels[i] for i in further] + inputs, [labels[i] for i in driven]
    states = kest.state_labels + integrals
    built = statespace(controller, kest.dt, inputs=inputs, outputs=outputs, states=states)
    return with_observer(built, Bu)


def _servo_names(sensors: list[str], dof: int, taken: list[str]) -> tuple[list[str], list[str]]:
    """The names of what a controller reads, and of its integrators."""
    r, xi = (unused_labels(base, len(sensors), taken) for base in ("r", "xi"))
    e = unused_labels("e", len(sensors), taken + noises_beside(taken))
    return (sensors, e, r + sensors)[dof], xi if dof else []
