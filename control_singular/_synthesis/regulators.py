"""LQ gains, for singular weights too: `lqr` and `dlqr`, and those for outputs and held inputs."""

from typing import Any

import numpy as np
from control.exception import ControlDimension

from .._errors import ArgumentShapeError, NoSolutionError, format_names, warn
from .._linalg.arrays import Array, symmetric
from .._models.calls import read_call, solver_choice, system_or_matrices
from .._models.checks import check_order, factor_of, number_above, real_matrix, tolerance
from .._models.plant import Plant, unused_labels
from .._models.systems import Given, numbered, signal_indices
from .._riccati.diagnosis import Terms
from .._riccati.equation import Equation
from .._riccati.nearby import Goal
from .._riccati.weighted import solve_factored, solve_weighted, solve_with_loads
from .._systems.connections import with_integrators
from .._systems.sampling import Sampler
from .._systems.system import System
from .equations import joint_weight

Results = tuple[Array, Array, Array]


@system_or_matrices
def dlqr(
    A: Any,
    B: Any = None,
    Q: Any = None,
    R: Any = None,
    N: Any = None,
    *,
    control_indices: Any = None,
    integral_action: Any = None,
    method: str | None = None,
    tol: float | None = None,
) -> tuple[Array, Array, Array]:
    """Discrete linear quadratic regulator, for inputs that may cost nothing.

    Call it as ``dlqr(sys, Q, R[, N])`` or ``dlqr(A, B, Q, R[, N])``. The feedback u = -K x
    minimizes the sum of x'Qx + u'Ru + 2 x'Nu over all stabilizing inputs. R may be singular,
    and inputs may outnumber the outputs that cost (Gu, Cao and Badr, 2006). Many gains are then
    optimal, and K is one that stabilizes.

    Parameters
    ----------
    A, B : array_like
        The plant. A discrete-time system may stand for both. For a `DescriptorSystem`, Q, K
        and S refer to all of its states, and the poles are the finite ones.
    Q, R, N : array_like
        The weights. A scalar is that multiple of I, and a vector is a diagonal. N is optional.
    control_indices : int, slice, or list of int or str, optional
        Which inputs are u; all by default. R, N and the rows of K refer to these, in this
        order, so the plant of `reduced_kalman` serves here too. A bare integer k means the
        first k inputs.
    integral_action : array_like, optional
        A matrix C. The plant gets integrators of C x as further states, which Q and K include.
    method, tol
        As in `dare`.

    Returns
    -------
    K : ndarray
        The gain.
    S : ndarray
        The solution of the Riccati equation: x'Sx is the least cost from x.
    E : ndarray
        The closed-loop poles.

    Raises
    ------
    NoSolutionError
        If no input stabilizes the plant at finite cost. It names the mode and its states. Also
        if a weighted state of a descriptor system holds a future sample of the input.

    Warns
    -----
    AccuracyWarning
        If the plant has a constant load: a state on the stability boundary that no input moves and
        the cost does not weigh. K then holds its feedforward gain, and x'Sx is the cost in excess
        of that of the steady state.

    Examples
    --------
    With a free input, the best control of a position is deadbeat:

    >>> import control_singular as cs
    >>> K, S, E = cs.dlqr([[1, 1], [0, 1]], [[0], [1]], [1, 0], 0)
    >>> K.round(6)
    array([[1., 2.]])
    """
    given = read_call("dlqr", A, B, None, discrete=True, noise=False)
    given = _steered(given, control_indices, integral_action)
    weights = joint_weight(Q, R, N, *given.system.B.shape)
    return regulator(given, weights, tolerance(tol), solver_choice(method))


@system_or_matrices
def lqr(
    A: Any,
    B: Any = None,
    Q: Any = None,
    R: Any = None,
    N: Any = None,
    *,
    control_indices: Any = None,
    integral_action: Any = None,
    within: float | None = None,
    cost: float | None = None,
    method: str | None = None,
    tol: float | None = None,
) -> tuple[Array, Array, Array]:
    """Continuous linear quadratic regulator, for weights that may be singular.

    Call it as ``lqr(sys, Q, R[, N])`` or ``lqr(A, B, Q, R[, N])``. The feedback u = -K x
    minimizes the integral of x'Qx + u'Ru + 2 x'Nu. A discrete-time `sys` goes to `dlqr`.

    Parameters
    ----------
    A, B : array_like
        The plant. A system, which may be a `DescriptorSystem`, may stand for both.
    Q, R, N, control_indices, integral_action, method, tol
        As in `dlqr`.
    within : float, optional
        With a free input, the optimal control is often impulsive. Then return the gentlest finite
        gain for which the trace of S is at most this multiple of the least, such as 1.05. S is the
        cost that this gain achieves with the weights as given.
    cost : float, optional
        The same, with the trace that is good enough given as a number. A limit of 0 needs this.

    Returns
    -------
    K : ndarray
        The gain.
    S : ndarray
        The solution of the Riccati equation.
    E : ndarray
        The closed-loop poles.

    Raises
    ------
    NoSolutionError
        If no input stabilizes the plant at finite cost, or if the optimal control is impulsive and
        neither `within` nor `cost` is given. Also if a weighted state of a descriptor system holds
        a derivative of the input.

    Examples
    --------
    >>> import control_singular as cs
    >>> K, S, E = cs.lqr([[0, 1], [0, 0]], [[0], [1]], [1, 2], 1)
    >>> K.round(6)
    array([[1., 2.]])
    """
    given = read_call("lqr", A, B, None, discrete=False, noise=False)
    given = _steered(given, control_indices, integral_action)
    weights = joint_weight(Q, R, N, *given.system.B.shape)
    goal = Goal(number_above(within, "within", 1), number_above(cost, "cost", 0))
    return regulator(given, weights, tolerance(tol), solver_choice(method), goal)


def regulator(
    given: Given,
    weights: Array,
    tol: float,
    method: str | None = None,
    goal: Goal | None = None,
    gain_only: bool = False,
) -> Results:
    """K, X and the poles, for `weights` on the state and on all inputs."""
    A, B, C, D = given.system.matrices
    if len(C):  # The outputs play no part, and may be improper.
        blind = System(A, B, C[:0], D[:0], given.system.discrete, given.system.E)
        given = given._replace(system=blind)
    plant = Plant.of(given, tol)
    A, B, _, _, discrete = plant.system
    equation = Equation(A.T, B.T, plant.reduce_weights(weights, slice(None), tol), discrete)
    terms = Terms("control", plant.state_labels)
    try:
        X, L, poles = solve_weighted(equation, terms, tol, method, goal=goal)
    except NoSolutionError as error:
        answer = error.states and solve_with_loads(equation, terms, tol, method, goal)
        if not answer:
            raise
        X, L, poles = answer
        if not gain_only:
            warn(
                f"no input moves {format_names(error.states)}, as with a constant load, so its "
                "pole stays in the closed loop. K holds the optimal feedforward gain for it. "
                "Holding a load costs for ever: S gives only the cost beyond that steady rate."
            )
    return plant.lift_feedback(L.T), plant.lift_cost(X), poles


def output_regulator(given: Given, weights: Array, tol: float) -> Results:
    """As `regulator`, for `weights` on the outputs and the inputs."""
    (_, B, C, D), n = given.system.matrices, given.system.order
    signals = np.vstack([np.hstack([C, D]), np.eye(B.shape[1], n + B.shape[1], n)])
    return regulator(given, symmetric(signals.T @ weights @ signals), tol)


def sampled_regulator(A: Array, B: Array, weights: Array, Ts: float, tol: float) -> Results:
    """As `regulator`, for a continuous plant and cost whose input is held for steps of `Ts`."""
    (n, m), factor = B.shape, factor_of(weights, "[[Q, N], [N', R]]", tol)
    # A held input is a constant state. Transposed, the cost of one step builds up as noise does.
    held = np.block([[A, B], [np.zeros((m, n + m))]]).T
    step, _, cost = (stack[0] for stack in Sampler(held, held[:, :0], factor).at([Ts]))
    transposed = System(step[:n, :n], cost[:n], step[n:, :n], cost[n:], True)
    X, L, poles = solve_factored(transposed, Terms("control", numbered("x", n)), tol, None)
    return L.T, X, poles


def with_tracking(given: Given) -> Given:
    """The plant with the integrals of -y as further states; in discrete time, by forward Euler."""
    step = given.dt or 1
    return _integrating(given, -step * given.system.C, -step * given.system.D, "xi")


def _integrating(given: Given, C: Array, D: Array, name: str) -> Given:
    added, states = unused_labels(name, len(C), given.state_labels), given.state_labels
    system, outputs = with_integrators(given.system, C, D), given.output_labels + added
    return given._replace(system=system, state_labels=states + added, output_labels=outputs)


def _steered(given: Given, control_indices: Any, integral_action: Any) -> Given:
    """The plant with the chosen inputs alone, and with its integrators."""
    if control_indices is not None:
        u = signal_indices(control_indices, "control_indices", given.input_labels)
        system = given.system.replace(B=given.system.B[:, u], D=given.system.D[:, u])
        given = given._replace(system=system, input_labels=[given.input_labels[i] for i in u])
    if integral_action is None:
        return given
    n, m = given.system.B.shape
    try:
        C = real_matrix(integral_action, "integral_action", columns=n)
    except ControlDimension as error:
        raise ArgumentShapeError(str(error)) from None
    check_order(n + len(C), "with integral_action, the plant")
    return _integrating(given, C, np.zeros((len(C), m)), "integrator")
