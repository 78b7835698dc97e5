"""H2-optimal output feedback, with no rank condition on D12 or D21.

The plant is ::

    dx = A  x + B1  w + B2  u
    z  = C1 x + D11 w + D12 u
    y  = C2 x + D21 w + D22 u

One Riccati equation gives the regulator and one the filter, and together they give the least
cost. The controller is u = -F xhat + N (y - C2 xhat), where N reacts to the noise that the
present y shows. Transposing the plant exchanges the two equations, so either may supply the
observer: the one that gives the lower order does.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import control as ct
import numpy as np
from control.exception import ControlDimension

from .._errors import NoSolutionError, counted, format_names, format_number, warn
from .._linalg.arrays import Array, largest
from .._linalg.perturbation import perturbations
from .._linalg.tolerances import COST_MISFIT, ROUNDING
from .._models.checks import tolerance, whole_number
from .._models.systems import arrays_of, as_statespace, statespace
from .._riccati.diagnosis import hidden_mode
from .._riccati.observer import observer
from .._riccati.solve import Solution, Terms, announced, design, solve_quietly
from .._systems.connections import closed_loop, static
from .._systems.norms import output_variance
from .._systems.scaling import in_state_units, state_units
from .._systems.system import System
from .decoupling import (
    WEAKEST_PATH,
    boundary_poles,
    decoupling_gains,
    has_proper_filter,
    has_stable_gain,
    noisy_counts,
)

# Standard deviations of the noise and weight that the fallback of `h2syn` adds, least first. Less
# would be lost in the rank decisions. In a plant sampled fast, 1 is only the noise of one step.
ADDED_DEVIATIONS = tuple(10.0**decade for decade in range(-8, 17))


def h2syn(P: Any, nmeas: int, ncon: int, *, tol: float | None = None) -> ct.StateSpace:
    """H2-optimal controller for a plant whose sensors may be exact and whose inputs may be free.

    The plant, with dx for dx/dt or x[k+1], has the inputs [w; u] and the outputs [z; y]::

        dx = A  x + B1  w + B2  u
        z  = C1 x + D11 w + D12 u
        y  = C2 x + D21 w + D22 u

    The feedback u = K y stabilizes it and minimizes the H2 norm from w to z. The square of that
    norm is the *cost*: the variance of z for unit white noise w. D12 and D21 may have any rank,
    and sensors and actuators may repeat each other.

    Parameters
    ----------
    P : StateSpace, TransferFunction or DescriptorSystem
        The plant, which must be proper.
    nmeas : int
        The number of measurements y, which are the last outputs.
    ncon : int
        The number of controls u, which are the last inputs.
    tol : float, optional
        Relative tolerance of the rank decisions, after scaling. The default is 1e-11.

    Returns
    -------
    StateSpace
        The controller from y to u, under the plant's signal names. In discrete time u[k] uses
        y[k]. Each independent exact sensor saves a state, or each free input if that saves more.

    Raises
    ------
    NoSolutionError
        If no controller stabilizes the plant or makes the cost finite. Also if the least cost
        is only a limit, because it takes derivatives of y, impulses in u or a closed-loop pole
        on the stability boundary. The message and the attribute `cost` then give that limit.

    Warns
    -----
    AccuracyWarning
        If the closed loop misses the least cost by more than 1e-6 of it. The loop is stable.

    See Also
    --------
    reduced_kalman, dlqr, lqr : The two halves of the design.

    Notes
    -----
    In continuous time, with exact sensors and free inputs both, an optimal controller exists
    only if it can decouple what is left of z from the innovations.

    Examples
    --------
    Minimum-variance control of y[k+1] = 0.9 y + u + w, where u is free and y is exact:

    >>> import control as ct
    >>> import control_singular as cs
    >>> P = ct.ss(0.9, [[1, 1]], [[1], [1]], 0, dt=1, inputs=["w", "u"], outputs=["z", "y"])
    >>> K = cs.h2syn(P, 1, 1)
    >>> K.nstates, K.D.round(6)
    (0, array([[-0.9]]))
    """
    tol = tolerance(tol)
    P = as_statespace(P, "P", tol)
    plant = _partition(P, nmeas, ncon)
    sensors, controls = P.output_labels[-nmeas:], P.input_labels[-ncon:]
    terms = Terms("control", P.state_labels, controls), Terms("filter", P.state_labels, sensors)
    problem = _solved(plant, terms, tol)
    least = _least_cost(problem)
    controller = _controller(problem, tol)
    if least.is_attained_by(_attained_cost(problem, controller)):
        announced(problem.regulator)
        announced(problem.filter)
    elif problem.has_observer_form or problem.T.has_observer_form:
        controller = _best_in_double_precision(problem, controller, terms, tol)
    else:
        raise _only_a_limit(problem)
    return statespace(controller, P.dt, inputs=sensors, outputs=controls)


class _Partitioned(NamedTuple):
    """A plant whose last outputs are y and whose last inputs are u."""

    system: System
    nmeas: int
    ncon: int

    @property
    def T(self) -> "_Partitioned":
        """The transposed plant, whose controller is the transposed controller."""
        return _Partitioned(self.system.T, self.ncon, self.nmeas)

    def path(self, outputs: str, inputs: str) -> System:
        """The system from "w" or "u" to "z" or "y"."""
        A, B, C, D, discrete = self.system
        rows = {"z": slice(-self.nmeas), "y": slice(-self.nmeas, None)}[outputs]
        columns = {"w": slice(-self.ncon), "u": slice(-self.ncon, None)}[inputs]
        return System(A, B[:, columns], C[rows], D[rows, columns], discrete)

    def riccati_paths(self) -> tuple[System, System]:
        """The two systems whose Kalman filters are the regulator and the filter."""
        return self.path("z", "u").T, self.path("y", "w")

    def with_sensor_noise(self, deviations: Array) -> "_Partitioned":
        """The plant with further, independent noise in each measurement."""
        A, B, C, D, discrete = self.system
        noise = np.pad(np.diag(deviations), ((len(C) - self.nmeas, 0), (0, 0)))
        B, D = np.pad(B, ((0, 0), (self.nmeas, 0))), np.hstack([noise, D])
        return self._replace(system=System(A, B, C, D, discrete))


class _Problem(NamedTuple):
    """A plant and its two Riccati solutions; that of the regulator is in transposed form."""

    plant: _Partitioned
    regulator: Solution
    filter: Solution

    @property
    def T(self) -> "_Problem":
        """The problem for the transposed plant."""
        return _Problem(self.plant.T, self.filter, self.regulator)

    @property
    def has_observer_form(self) -> bool:
        """Whether the optimal gain and the optimal filter are both proper and stable."""
        return has_stable_gain(self.regulator) and has_proper_filter(self.filter)


class _Least(NamedTuple):
    """The least cost, and how far rounding alone may move a cost."""

    cost: float
    rounding: float

    def is_attained_by(self, cost: float) -> bool:
        """Whether a loop with this cost counts as optimal."""
        return abs(cost - self.cost) <= COST_MISFIT * self.cost + self.rounding


def _partition(P: ct.StateSpace, nmeas: Any, ncon: Any) -> _Partitioned:
    for name, count, total, kind, rest in (
        ("nmeas", nmeas, P.noutputs, "output", "z, whose variance is the cost"),
        ("ncon", ncon, P.ninputs, "input", "the noise w"),
    ):
        if whole_number(count, name, 1) >= total:
            raise ControlDimension(
                f"{name}={count} does not fit P, which has {counted(total, kind)}: at least the "
                f"first must be left for {rest}"
            )
    return _Partitioned(arrays_of(P), int(nmeas), int(ncon))


def _solved(plant: _Partitioned, both: Sequence[Terms], tol: float) -> _Problem:
    """Solve both Riccati equations, for a plant that some controller can stabilize."""
    solutions = []
    for path, terms in zip(plant.riccati_paths(), both, strict=True):
        solution = design(path, terms, tol, None)
        if boundary_poles(solution):
            mode = hidden_mode(path, terms, tol)
            if mode is not None:
                raise NoSolutionError(
                    f"no controller stabilizes P: {mode} lies on the stability boundary and is "
                    + terms.choose("seen by no sensor", "reached by no control"),
                    mode.eigenvalue,
                    mode.states,
                )
        solutions.append(solution)
    return _Problem(plant, *solutions)


def _noise_inverse(problem: _Problem) -> Array:
    """The map from D21 w to the part of w that it shows."""
    solution, noises = problem.filter, problem.plant.path("y", "w").D.shape[1]
    # Any noise that the solver had to add comes after w.
    U, values, Vt = np.linalg.svd(solution.scaled.D, full_matrices=False)
    rank = noisy_counts(solution)[0]
    return (Vt[:rank, :noises].T / values[:rank]) @ U[:, :rank].T / solution.units.outputs


def _feedforward(problem: _Problem) -> Array:
    """F0 of the control u = -F x - F0 w that would be optimal if x and w were known."""
    _, B1, _, D11, discrete = problem.plant.path("z", "w")
    cancelling = _noise_inverse(problem.T).T @ D11
    if not discrete:
        return cancelling
    assert problem.regulator.L_filtered is not None
    B2 = problem.plant.path("z", "u").B
    return cancelling + problem.regulator.L_filtered.T @ (B1 - B2 @ cancelling)


def _least_cost(problem: _Problem) -> _Least:
    """The cost if x and w were known, plus that of the errors in their estimates."""
    plant, X, P = problem.plant, problem.regulator.P, problem.filter.P_filtered
    _, B1, _, D11, discrete = plant.path("z", "w")
    (_, B2, _, D12, _), (_, _, C2, D21, _) = plant.path("z", "u"), plant.path("y", "w")
    _, _, Kc, Rc, _ = problem.regulator.outer.T
    F0, inverse = _feedforward(problem), _noise_inverse(problem)
    direct = np.vstack([D11 - D12 @ F0, Rc @ (F0 - F0 @ inverse @ D21)])
    if not discrete and largest(direct) > WEAKEST_PATH * largest(D11):
        raise NoSolutionError(
            "the H2 norm is infinite for every controller: D11 passes white noise straight to z, "
            "and no feedback from y to u cancels it. Give w or z a strictly proper weight, or "
            "set D11 to zero to minimize the rest, as ct.h2syn does without saying so."
        )
    forms = (X, B1 - B2 @ F0), (P, (Kc - Rc @ F0 @ inverse @ C2).T)
    cost = discrete * np.sum(direct**2) + sum(np.sum(M * (W @ M)) for W, M in forms)
    uncancelled = sum(np.sum(np.abs(M) * (np.abs(W) @ np.abs(M))) for W, M in forms)
    if cost > ROUNDING * uncancelled + WEAKEST_PATH**2 * (typical := _typical_cost(problem)):
        return _Least(float(cost), float(ROUNDING * uncancelled))
    return _Least(0.0, float(ROUNDING * (uncancelled + typical)))


def _typical_cost(problem: _Problem) -> float:
    """The size of a cost in which nothing cancels, whatever the units of the states."""
    balanced = in_state_units(problem.plant.system, state_units(problem.plant.system))
    _, B1, C1, D11, _ = problem.plant._replace(system=balanced).path("z", "w")
    gain = (largest(B1) or 1.0) * (largest(C1) or 1.0)
    return gain**2 / problem.filter.units.rate + largest(D11) ** 2


def _controller(problem: _Problem, tol: float) -> System:
    """The optimal controller, if there is one, from the side that gives the lower order."""

    def merit(side: _Problem) -> tuple[bool, int]:
        proper = has_proper_filter(side.filter)
        return side.has_observer_form, proper * side.filter.report.exact_outputs

    transposed = merit(problem.T) > merit(problem)
    side = problem.T if transposed else problem
    controller = (_observer_form if side.has_observer_form else _decoupling_form)(side, tol)
    controller = controller.T if transposed else controller
    try:
        return _around_feedthrough(controller, problem.plant.path("y", "u").D)
    except ZeroDivisionError:
        raise _not_attained(
            "the optimal u cancels its own effect on y through D22, which takes an infinite "
            "gain. Delay y by a sample, or filter it",
            problem,
        ) from None


def _attained_cost(problem: _Problem, controller: System) -> float:
    """The cost of the closed loop, or inf if that is not stable."""
    loop = closed_loop(problem.plant.system, controller)
    if not loop.discrete and loop.D.any():
        # Any feedthrough of white noise costs infinitely much, but rounding leaves some.
        units = problem.regulator.units.outputs[:, None] * problem.filter.units.outputs
        typical = np.sqrt(_typical_cost(problem) / problem.filter.units.rate)
        terms = max(largest(controller.D * units, problem.plant.path("z", "w").D), typical)
        if largest(loop.D) > WEAKEST_PATH * terms:
            return np.inf
    return output_variance(loop)


def _observer_form(problem: _Problem, tol: float) -> System:
    """The optimal gain on the optimal estimates of x and w, for D22 = 0."""
    assert problem.regulator.L is not None
    N = -_feedforward(problem) @ _noise_inverse(problem)
    return _on_estimate(problem, _optimal_filter(problem, tol), problem.regulator.L.T, N)


def _optimal_filter(problem: _Problem, tol: float) -> System:
    _, B2, _, D22, _ = problem.plant.path("y", "u")
    return observer(problem.filter, B2, np.zeros_like(D22), False, tol).system


def _on_estimate(problem: _Problem, estimator: System, F: Array, N: Array) -> System:
    """The controller u = -F xhat + N (y - C2 xhat), for an `estimator` from [y; u] to xhat."""
    A, B, C, D, discrete = estimator
    gain, p = -F - N @ problem.plant.path("y", "u").C, problem.plant.nmeas
    Ck, Dk = gain @ C, gain @ D[:, :p] + N
    return System(A + B[:, p:] @ Ck, B[:, :p] + B[:, p:] @ Dk, Ck, Dk, discrete)


def _around_feedthrough(controller: System, D22: Array) -> System:
    """The controller that takes y, from one that takes y - D22 u."""
    if not D22.any():
        return controller
    p, m = D22.shape
    wiring = np.block([[np.zeros((m, p)), np.eye(m)], [np.eye(p), -D22]])
    return closed_loop(static(wiring, controller.discrete), controller)


def _decoupling_form(problem: _Problem, tol: float) -> System:
    """The controller that is optimal if any is, where the gain or the filter is only a limit."""
    F, L, N = decoupling_gains(problem.regulator, problem.filter, _reaction(problem), tol)
    if L is None:
        return _on_estimate(problem, _optimal_filter(problem, tol), F, N)
    A, B2, C2, _, discrete = problem.plant.path("y", "u")
    inputs = np.hstack([L, B2])
    estimator = System(A - L @ C2, inputs, np.eye(len(A)), np.zeros_like(inputs), discrete)
    return _on_estimate(problem, estimator, F, N)


def _reaction(problem: _Problem) -> Array:
    """The gain with which the optimal -u follows the innovation, in the same instant."""
    from_noise = _feedforward(problem) @ _noise_inverse(problem)
    _, _, C2, _, discrete = problem.plant.path("y", "w")
    if not discrete:
        return from_noise
    F, update = problem.regulator.L, problem.filter.L_filtered
    assert F is not None
    return from_noise + (F.T - from_noise @ C2) @ update


def _best_in_double_precision(
    problem: _Problem, exact: System, terms: Sequence[Terms], tol: float
) -> System:
    """The fallback, with its warning, where rounding spoils the loop with the `exact` controller.

    Noise on y and weight on u are added until a loop does as predicted, however it is rounded. Of
    the loops so far, the one whose worst cost is nearest to the least wins.
    """
    least = _least_cost(problem).cost
    costs, best = _rounded_costs(problem, exact), exact
    added = [solution.report.added_noise for solution in (problem.filter, problem.regulator)]
    is_least = not any(amounts.any() for amounts in added)
    for level in ADDED_DEVIATIONS:
        noise, weight = (level * side.filter.units.outputs for side in (problem, problem.T))
        plant = problem.plant.with_sensor_noise(noise).T.with_sensor_noise(weight).T
        paths = zip(plant.riccati_paths(), terms, strict=True)
        with suppress(np.linalg.LinAlgError):
            eased = _Problem(plant, *(solve_quietly(*path, tol, None) for path in paths))
            controller = _controller(eased, tol)
            attained = _rounded_costs(problem, controller)
            if largest(attained - least) < largest(costs - least):
                costs, best, added = attained, controller, [noise**2, weight**2]
            checks = map(_least_cost(eased).is_attained_by, _rounded_costs(eased, controller))
            if all(checks) and np.isfinite(costs).all():
                break
    if np.isinf(costs).any():
        raise NoSolutionError(
            "no controller was found whose loop is stable in double precision: the gains are so "
            "high, or a closed-loop pole is so close to the stability boundary, that rounding "
            "decides. More noise in w and more weight in z help."
        )
    variances, weights = (format_names([f"{a:.1e}" for a in amounts]) for amounts in added)
    change = f"This one is for [{variances}] added to the variances of y, and [{weights}] to the "
    warn(
        "rounding spoils the loop with the optimal controller. "
        + (f"{change}weights of u. " if any(amounts.any() for amounts in added) else "")
        + f"The loop is stable, and its cost in double precision is {_cost_in_words(costs)}"
        + (f", against the least cost of {least:.7g}." if is_least else "; the least may be lower.")
    )
    return best


def _rounded_costs(problem: _Problem, controller: System) -> Array:
    """The loop's cost, and then the same with the controller moved in its last digits.

    At huge gains they differ, and so does the first from the cost in exact arithmetic.
    """
    moved = [
        System(A, B, C, D, controller.discrete)
        for A, B, C, D in perturbations(controller.matrices, 3)
    ]
    return np.array([_attained_cost(problem, system) for system in (controller, *moved)])


def _cost_in_words(costs: Array) -> str:
    low, high = costs.min(), costs.max()
    if high - low <= COST_MISFIT * low:
        return f"{costs[0]:.7g}"
    return f"about {low:.7g} to {high:.7g}, depending on rounding"


def _only_a_limit(problem: _Problem) -> NoSolutionError:
    """The error where no proper, stabilizing controller is optimal."""
    needs = []
    for solution, infinite, path, remedy in (
        (problem.filter, "derivatives of exact measurements", "w to y", "noise"),
        (problem.regulator, "impulses in free controls", "u to z", "weight"),
    ):
        if not solution.has_gain:
            needs.append(f"{infinite} (a little {remedy} on them avoids that)")
        if boundary_poles(solution):
            rate = solution.units.rate
            zero = format_number(rate * np.round(solution.report.boundary_zeros[0] / rate, 12))
            needs.append(
                f"a closed-loop pole on the stability boundary, at the zero {zero} from {path} "
                f"(a little {remedy} on that mode avoids it)"
            )
    return _not_attained(f"it takes {', or '.join(needs)}", problem)


def _not_attained(reason: str, problem: _Problem) -> NoSolutionError:
    cost = _least_cost(problem).cost
    doubts = "".join(
        f" Beware: {text}" for side in (problem, problem.T) for text in side.filter.report.warnings
    )
    return NoSolutionError(
        f"no controller attains the least cost: {reason}. The limit, which no controller can "
        f"beat, is a cost of {cost:.7g} (an H2 norm of {np.sqrt(cost):.7g}).{doubts}",
        cost=cost,
    )
