"""LQ control over a finite horizon: the Kalman filter's recursion, transposed and run backwards."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from control.exception import ControlDimension

from .._errors import NoSolutionError, counted, warn
from .._estimation.sequences import per_sample
from .._linalg.arrays import EPS, Array, power_of_two
from .._linalg.cancellation import multiply_cleanly
from .._linalg.double_double import matrix_product
from .._linalg.memory import require_memory
from .._linalg.perturbation import movement, perturbations
from .._linalg.rank import RankDecisions
from .._linalg.square_root import propagate, triangular
from .._linalg.tolerances import COST_MISFIT, PERTURBATION, ROUNDING, STEADY_SHIFTS
from .._models.checks import factor_of, real_array, symmetric_matrix, tolerance, whole_number
from .._models.plant import Plant, noise_covariances, noise_factors
from .._models.systems import Given, TimebaseError, read_model, signal_indices
from .._recursion.forward import predictor_gains
from .._riccati.differential import costs_to_go
from .._systems.elimination import Tableau
from .._systems.scaling import state_units
from .._systems.system import System

# Rounding looks steady under one perturbation about half the time, and under this many next to
# never, even over a long horizon.
STEADY_TRIALS = 20
# Enough times for a smooth plot of the gains.
DEFAULT_TIMES = 101
# A continuous solution is repeated so many times with perturbed data. One may agree by chance.
FLOW_TRIALS = 2
# A cost that has decayed this far is about to underflow, and has no digits to compare.
UNDERFLOWING = 1e-290

_WEIGHTS = ("Q", "R", "N")
_FAR_APART = (
    "the weights or the plant's time scales are too far apart, or the inputs barely reach a "
    "growing mode. A larger R or a smaller terminal weight makes the problem less sensitive."
)


def finite_horizon_lqr(
    sys: Any,
    Q: Any,
    R: Any,
    N: Any = None,
    *,
    horizon: Any = None,
    terminal: Any = None,
    control_indices: Any = None,
    tol: float | None = None,
) -> tuple[Array, Array]:
    """LQ control over a finite horizon, for a plant and weights that may vary in time.

    For the plant x[k+1] = A[k] x[k] + B[k] u[k], the feedback u[k] = -K[:, :, k] x[k]
    minimizes, with T = `horizon`, ::

        x[T]' terminal x[T]  +  the sum over k < T of  x'Q[k]x + u'R[k]u + 2 x'N[k]u

    Inputs may be free of cost or redundant (Gu, Cao and Badr, 2006). Many gains are then optimal,
    and K is one of them. The plant need not be stabilizable.

    For a continuous plant the cost is the integral up to the final time, and K and X solve the
    differential Riccati equation at the times in `horizon`. R must then be positive definite.

    Parameters
    ----------
    sys : StateSpace or TransferFunction, a sequence of these, or DescriptorSystem
        The plant, or one for each step. For a descriptor system the weights, K
        and X refer to all of its states, and u is zero from step T on.
    Q, R, N : array_like
        The weights, which together must be positive semidefinite. A scalar is that multiple of
        I, and a vector is a diagonal. Each may be a sequence with one weight for each step, or
        an array with time as its last axis. Where a shape can be read in two ways, a constant
        weight wins over a sequence, and time first over time last.
    horizon : int, float or array_like, optional
        The number of steps. It may be left out if `sys` or a weight is a sequence of matrices.
        For a continuous plant, the increasing times at which K and X are wanted, of which the last
        is the final time. A number T stands for ``numpy.linspace(0, T, 101)``. A step is then the
        interval between two times.
    terminal : array_like, optional
        The weight on the last state; 0 by default.
    control_indices : int, slice, or list of int or str, optional
        Which inputs of `sys` are u, as in `dlqr`; all by default.
    tol : float, optional
        Relative tolerance of the rank decisions. The default is 1e-11.

    Returns
    -------
    K : ndarray
        The gains, as (inputs, states, horizon). In continuous time there is one for each time.
    X : ndarray
        As (states, states, horizon + 1): x' X[:, :, k] x is the least cost from x at step k.

    Raises
    ------
    NoSolutionError
        If the cost exceeds the range of floating point, or if in continuous time an input is free.

    Warns
    -----
    AccuracyWarning
        If the gains do not attain X, if X rests on a close rank decision, or if an effect of a
        free input was neglected that would lower the cost. In continuous time, if rounding changes
        K or X in the sixth digit.

    See Also
    --------
    dlqr : The limit of K[:, :, 0] for a long horizon and a positive definite `terminal`.

    Examples
    --------
    Bring a mass to rest at the origin in two steps, at no cost for the force:

    >>> import control as ct
    >>> import control_singular as cs
    >>> mass = ct.ss([[1, 1], [0, 1]], [[0], [1]], [[1, 0]], 0, dt=1)
    >>> K, X = cs.finite_horizon_lqr(mass, 0, 0, horizon=2, terminal=1)
    >>> K[:, :, 0].round(6)
    array([[1., 2.]])
    """
    tol = tolerance(tol)
    first, A, B = _plants(sys, tol)
    selection = slice(None) if control_indices is None else control_indices
    controls = signal_indices(selection, "control_indices", first.input_labels)
    n, m = len(first.user_states), len(controls)
    given = dict(zip(_WEIGHTS, ((Q, (n, n)), (R, (m, m)), (N, (n, m))), strict=True))
    systems = None if _is_system(sys) else len(A)
    times = _times(horizon) if first.dt == 0 else None
    steps = _horizon(horizon if times is None else len(times) - 1, systems, given)
    # The result, the factors of the costs, and what the checks hold beside them.
    task = f"A horizon of {steps:,} steps"
    require_memory(10 * steps * (n + m) ** 2, task, "Shorten it, or use the steady gain of lqr.")
    weights = [per_sample(value, name, shape, steps) for name, (value, shape) in given.items()]
    cost = first.reduce_factor(_cost_factors(weights, n, m, tol), controls, tol)
    last = symmetric_matrix(0.0 if terminal is None else terminal, "terminal", n)
    last = triangular(first.reduce_factor(factor_of(last, "terminal", tol), [], tol))
    dual = _Dual.of(steps, A, B[:, :, controls], cost)
    gains, X = _recursion(dual, last, tol) if times is None else _integrated(dual, last, times, tol)
    K, X = first.lift_feedback(gains.mT), first.lift_cost(X)
    return np.moveaxis(K[::-1], 0, -1).copy(), np.moveaxis(X[::-1] + X[::-1].mT, 0, -1) / 2


class _Dual(NamedTuple):
    """The stacked matrices of the filter whose covariances are X. Its time runs backwards."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def of(cls, steps: int, A: Array, B: Array, cost: Array) -> "_Dual":
        """From stacks that hold one matrix for each step, or one for all."""
        n = A.shape[1]
        stacks = A.mT, cost[:, :n], B.mT, cost[:, n:]
        return cls(*(np.broadcast_to(s[::-1], (steps, *s.shape[1:])) for s in stacks))


def _is_system(sys: Any) -> bool:
    return isinstance(sys, str) or not isinstance(sys, Sequence | np.ndarray)


def _plants(sys: Any, tol: float) -> tuple[Plant, Array, Array]:
    """The first plant, and stacks of A and of B."""
    named = {"sys": sys} if _is_system(sys) else {f"sys[{k}]": each for k, each in enumerate(sys)}
    if not named:
        raise ValueError("sys is an empty sequence")
    models = [read_model(each, name) for name, each in named.items()]
    for name, model in zip(named, models, strict=True):
        if model.system.E is not None and name != "sys":
            raise TypeError("sys may be one DescriptorSystem, but a sequence may not hold any")
        if {model.dt == 0, models[0].dt == 0} == {True, False}:
            kind = "continuous" if model.dt == 0 else "discrete"
            raise TimebaseError(f"{name} is {kind}, but sys[0] is not")
        _require_same_signals(model, models[0], name)
    first = Plant.of(models[0], tol, proper=False)
    A, B, *_ = zip(first.system, *(model.system for model in models[1:]), strict=True)
    return first, np.array(A), np.array(B)


def _require_same_signals(plant: Given, first: Given, name: str) -> None:
    for kind in ("state", "input"):
        new, old = (getattr(sys, f"{kind}_labels") for sys in (plant, first))
        if len(new) != len(old):
            raise ControlDimension(
                f"{name} has {counted(len(new), kind)}, but sys[0] has {len(old)}"
            )
        if new != old and set(new) == set(old):
            raise ValueError(f"{name} must keep the {kind}s in the order {old}, but has {new}")


def _times(horizon: Any) -> Array:
    """The times of a continuous problem."""
    if horizon is None:
        raise ValueError("sys is continuous, so give the final time, or all the times, as horizon")
    times = real_array(horizon, "horizon")
    times = times if times.ndim else np.linspace(0, times, DEFAULT_TIMES)
    if times.ndim > 1 or len(times) < 2 or (np.diff(times) <= 0).any():
        raise ValueError("horizon must be a positive time, or two or more increasing times")
    return times


def _horizon(horizon: Any, systems: int | None, weights: dict[str, Any]) -> int:
    """The number of steps, on which all who give one must agree."""
    lengths = {
        "horizon": None if horizon is None else whole_number(horizon, "horizon", 1),
        "sys": systems,
        **{name: _length(*weight) for name, weight in weights.items()},
    }
    lengths = {name: length for name, length in lengths.items() if length is not None}
    if not lengths:
        raise ValueError(
            "give the number of steps as horizon, or sys or a weight as a sequence of matrices"
        )
    steps, *others = set(lengths.values())
    if others:
        listed = ", ".join(f"{length} for {name}" for name, length in lengths.items())
        raise ControlDimension(f"the sequences must all have one length, but have {listed}")
    assert steps is not None
    return steps


def _length(weight: Any, shape: tuple[int, int]) -> int | None:
    """The length of a weight that can only be a sequence."""
    if isinstance(weight, list | tuple) and any(np.ndim(item) == 2 for item in weight):
        return len(weight)
    given = weight.shape if hasattr(weight, "shape") else np.asarray(weight, object).shape
    if len(given) == 3:
        return int(given[2] if given[:2] == shape != given[1:] else given[0]) or None
    return int(given[0]) if len(given) == 1 and given[0] > 1 and shape == (1, 1) else None


def _cost_factors(weights: list[list[Any]], n: int, m: int, tol: float) -> Array:
    """A stack of F with F F' = [[Q, N], [N', R]]: one for each step, or one for all."""
    if any(weight[0] is None for weight in weights[:2]):
        raise TypeError("Q and R must hold real numbers; got None. Write 0 for no weight.")
    count, said = max(map(len, weights)), set[str]()
    factors = np.zeros((count, n + m, n + m))
    for k in range(count):
        Q, R, N = (weight[k % len(weight)] for weight in weights)
        try:
            matrices = noise_covariances(Q, R, N, n, m, _WEIGHTS)
            factor = np.vstack(noise_factors(*matrices, tol, _WEIGHTS, said))
        except ValueError as error:
            raise type(error)(f"At step {k}: {error}") if count > 1 else error from None
        factors[k, :, : factor.shape[1]] = factor
    return factors[:, :, factors.any(axis=(0, 1))]


def _recursion(dual: _Dual, terminal: Array, tol: float) -> tuple[Array, Array]:
    """K' and X, from the last step to the first."""
    steps = len(dual.A)
    with np.errstate(over="ignore", invalid="ignore"):
        try:
            gains, factors, doubtful = predictor_gains(*dual, terminal, tol)
            X = factors @ factors.mT
        except OverflowError:
            X = np.array(np.inf)
        if not np.isfinite(X).all():
            raise _overflow(counted(steps, "step"))
        scale = _Scale.of(dual, terminal, X)
        missed = _first_miss(dual, gains, terminal, X, scale)
    if missed is not None:
        warn(
            f"up to step {steps - missed}, the gains cost more or less than X says, because the "
            "optimal loop amplifies rounding. A small weight on every input and on the last "
            "state makes the problem less sensitive."
        )
    elif doubtful is not None:
        warn(
            f"up to step {steps - 1 - doubtful}, K and X are sensitive to rounding: an input has "
            "almost no effect on the cost, or the optimal loop is unstable. A small weight on "
            "every input and on the last state makes the problem less sensitive."
        )
    elif (neglected := _first_neglect(dual, gains, factors, scale, tol)) is not None:
        warn(
            f"up to step {steps - 1 - neglected}, X is the cost of K but not the least: free "
            "inputs have an effect, or a difference between their effects, that is too weak to use "
            "in double precision, and enormous gains would lower the cost through it. If that is "
            "only rounding, K is optimal. A small weight on every input settles it."
        )
    return gains, X


def _overflow(horizon: str) -> NoSolutionError:
    return NoSolutionError(
        f"the cost overflows within {horizon}: a weighted mode grows, and no input holds it back. "
        "Shorten the horizon, or add an input that reaches it."
    )


def _integrated(dual: _Dual, terminal: Array, times: Array, tol: float) -> tuple[Array, Array]:
    """K' and X of a continuous problem, from the last time to the first."""
    A, B, C, D = (np.abs(stack).max(axis=0) for stack in dual)
    units = state_units(System(A, B, C, D, False))[:, None]
    scaled = dual.A * units.T / units, dual.B / units, dual.C * units.T, dual.D
    changes = np.r_[True, np.any([np.diff(s, axis=0).any(axis=(1, 2)) for s in scaled], axis=0)]
    distinct = zip(*(stack[changes] for stack in scaled), strict=True)
    terms = [_without_cross_term(_Dual(*step), tol) for step in distinct]
    *equations, cross, weighted = map(np.array, zip(*terms, strict=True))
    which, data = np.cumsum(changes) - 1, [*equations, terminal / units @ (terminal / units).T]
    cross, weighted = (stack[np.r_[0, which]] for stack in (cross, weighted))
    integrate = partial(costs_to_go, np.diff(times)[::-1], which)
    with np.errstate(over="ignore", invalid="ignore"):
        try:
            X = integrate(*data)
        except np.linalg.LinAlgError:
            raise NoSolutionError(f"K and X are lost in rounding: {_FAR_APART}") from None
        if not np.isfinite(X).all():
            raise _overflow(f"the time {times[-1] - times[0]:g}")
        gains = cross + X @ weighted

        def both(*data: Array) -> Array:
            X = integrate(*data)
            return np.concatenate([X, cross + X @ weighted], axis=2)

        shifts = movement(both, data, np.concatenate([X, gains], axis=2), FLOW_TRIALS)
    # X is judged by its largest entry, and the gain of each input by its own, unless that is zero.
    size = partial(np.max, axis=1, initial=0.0)
    of_X, of_gains = np.split(size(shifts), [len(units)], axis=1)
    allowed = COST_MISFIT * size(abs(gains)) + ROUNDING * size(abs(X) @ abs(weighted))
    steady = size(of_X) <= COST_MISFIT * size(size(abs(X))) + UNDERFLOWING
    steady &= (of_gains <= allowed + UNDERFLOWING).all(axis=1)
    if not steady.all():
        warn(
            f"up to the time {times[-1 - steady.argmin()]:g}, K and X may have fewer than six "
            f"correct digits: {_FAR_APART}"
        )
    return gains * units, X * units * units.T


def _without_cross_term(step: _Dual, tol: float) -> tuple[Array, Array, Array, Array, Array]:
    """For one step of a `_Dual`: A, G and Q of its `Flow`, and J and L with K' = J + X L."""
    A, B, C, D = step
    sizes = power_of_two(np.linalg.norm(D, axis=1))[:, None]
    U, strengths, V = np.linalg.svd(D / sizes)
    if np.count_nonzero(strengths > tol) < len(D):
        raise NoSolutionError(
            "in continuous time R must be positive definite: an input that costs nothing would be "
            "an impulse. Give each input a small weight, or sample the plant."
        )
    root = U.T / strengths[:, None] / sizes.T  # inv(R) = root' root
    effect, cross, rest = root @ C, B @ V[: len(D)].T, B @ V[len(D) :].T
    return (A - cross @ effect).T, effect.T @ effect, rest @ rest.T, cross @ root, effect.T @ root


class _Scale(NamedTuple):
    """Units of the states, and for each X the largest difference that does not count in them."""

    units: Array
    allowed: Array

    @classmethod
    def of(cls, dual: _Dual, terminal: Array, X: Array) -> "_Scale":
        """The scale of these costs."""
        A, B, C, D = (np.abs(stack).max(axis=0) for stack in dual)
        B, D = np.hstack([B, terminal]), np.pad(D, ((0, 0), (0, terminal.shape[1])))
        bare = cls(state_units(System(A, B, C, D, True)), np.zeros(0))
        return cls(bare.units, COST_MISFIT * bare.size(X) + ROUNDING * bare.size(B @ B.T))

    def size(self, costs: Array) -> Array:
        """The largest entry of each matrix."""
        return np.abs(costs / self.units / self.units[:, None]).max(axis=(-2, -1), initial=0.0)


def _first_miss(dual: _Dual, gains: Array, terminal: Array, X: Array, scale: _Scale) -> int | None:
    """After how many steps backwards the cost that the gains attain parts from X, if ever."""
    closed, weight = dual.A - gains @ dual.C, dual.B - gains @ dual.D
    attained, factor = X.copy(), terminal
    for k in range(len(gains)):
        factor = triangular(propagate(closed[k], weight[k], factor))
        attained[k + 1] = factor @ factor.T
    attains = scale.size(attained - X) <= scale.allowed
    return None if attains.all() else int(attains.argmin())


def _first_neglect(
    dual: _Dual, gains: Array, factors: Array, scale: _Scale, tol: float
) -> int | None:
    """The first step backwards at which another gain would cost less, if there is one.

    An optimal gain leaves no cost along any direction in which the inputs act. What is left counts
    if it is in the data and not rounding: the cost's gradient stays put when the data is perturbed.
    It counts too if inputs act alike in all but their last digits.
    """
    terms = _cost_rows(np.abs(dual.C), np.abs(dual.D), np.abs(factors))
    units = terms.max(axis=2, keepdims=True, initial=0.0)
    units[units == 0] = 1.0

    def effects_and_costs(dual: _Dual, gains: Array, factors: Array) -> tuple[Array, Array]:
        left = _cost_rows(dual.A - gains @ dual.C, dual.B - gains @ dual.D, factors)
        effects = _cost_rows(dual.C, dual.D, factors)
        return effects / units[: len(gains)], left / scale.units[:, None]

    effects, left = effects_and_costs(dual, gains, factors)
    U, values, Vt = np.linalg.svd(effects, full_matrices=False)
    savings = np.max((left @ Vt.mT) ** 2, axis=1, initial=0.0)
    sensitivities = np.sum(np.abs(U.mT) @ (terms / units) * np.abs(Vt), axis=2)
    costly = savings > scale.allowed[1:, None]
    unused = costly & (values > PERTURBATION * sensitivities)
    # Only the first cost to come is the user's own weight, free of the recursion's rounding.
    for k in np.flatnonzero(factors[:-1].any(axis=(1, 2)))[:1]:
        if costly[k].any() and _nearly_redundant(
            dual.C[k][~dual.D[k].any(axis=1)], factors[k], tol
        ):
            return int(k)
    gradients = U.mT @ effects @ left.mT
    sizes = np.linalg.norm(gradients, axis=2)
    if not unused.any():
        return None
    for *stacks, terminal in perturbations([*dual, factors[0]], STEADY_TRIALS):
        steps = slice(np.flatnonzero(unused.any(axis=1))[-1] + 1)
        moved = _Dual(*(stack[steps] for stack in stacks))
        effects, left = effects_and_costs(moved, *predictor_gains(*moved, terminal, tol)[:2])
        shifts = np.linalg.norm(U[steps].mT @ effects @ left.mT - gradients[steps], axis=2)
        # The looser share serves for tiny effects too: here a doubt must end in a warning.
        unused[steps] &= shifts < STEADY_SHIFTS[1] * sizes[steps]
        if not unused.any():
            return None
    return int(unused.any(axis=1).argmax())


def _nearly_redundant(inputs: Array, factor: Array, tol: float) -> bool:
    """Whether the effects ``inputs @ factor`` are dependent to within `tol`, but not exactly."""
    real = multiply_cleanly(inputs, factor, tol) != 0
    effects = Tableau.of(matrix_product(inputs + 0j, factor + 0j)[None] * real, RankDecisions(tol))
    dependent = effects.dependent_rows(0, *map(np.arange, real.shape))
    return bool(len(dependent)) and effects.decisions.largest_dropped > EPS**1.5


def _cost_rows(later: Array, now: Array, factors: Array) -> Array:
    """For each step, how signals show in the factor of the cost to come and in the step's own."""
    return np.concatenate([later @ factors[:-1], now], axis=2)
