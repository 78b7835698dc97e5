"""H2-optimal output feedback, with no rank condition on D12 or D21.

The optimal controller is built (h2_problem.py), and the cost of its loop is measured. If that is
not the least cost, because the least is only a limit or because rounding spoils the loop, the best
design nearby takes its place.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._errors import NoSolutionError, format_number, warn
from .._linalg.arrays import Array, largest
from .._linalg.tolerances import COST_MISFIT
from .._models.checks import number_above, tolerance, whole_number
from .._models.systems import TimebaseError, as_statespace, statespace
from .._riccati.doubts import distance_to_optimum, missed_goal, what_was_added
from .._riccati.fallback import NEAR_OPTIMUM, nearby_solution
from .._riccati.nearby import KINDS_OF_NOISE, Family, Goal, Member, best_of, process_deviations
from .._riccati.solve import Solution, announced, design
from .._systems.norms import output_variance
from .._systems.system import System
from .decoupling import (
    WEAKEST_PATH,
    boundary_poles,
    has_proper_filter,
    has_stable_gain,
    noisy_counts,
)
from .generalized import Controller, Generalized, read_generalized
from .h2_problem import Problem
from .windup import with_observer

# How many rounded copies of a controller must work for it to count as working.
ROUNDED_COPIES = 3


def h2syn(
    P: Any,
    nmeas: int,
    ncon: int,
    *,
    within: float | None = None,
    cost: float | None = None,
    delay: int = 0,
    tol: float | None = None,
) -> ct.StateSpace:
    """H2-optimal controller for a plant whose sensors may be exact and whose inputs may be free.

    The plant, with dx for dx/dt or x[k+1], has the inputs [w; u] and the outputs [z; y]::

        dx = A  x + B1  w + B2  u
        z  = C1 x + D11 w + D12 u
        y  = C2 x + D21 w + D22 u

    The feedback u = K y stabilizes it and minimizes the H2 norm from w to z. The square of that
    norm is the *cost*: the variance of z for unit white noise w. D12 and D21 may have any rank,
    and sensors and actuators may repeat each other. Weights, loads and references may have
    integrators or other modes on the stability boundary, as long as the cost is finite.

    Parameters
    ----------
    P : StateSpace, TransferFunction or DescriptorSystem
        The plant, which must be proper.
    nmeas : int
        The number of measurements y, which are the last outputs.
    ncon : int
        The number of controls u, which are the last inputs.
    within : float, optional
        Where the least cost is only a limit, return the gentlest controller whose cost is at most
        this multiple of it, such as 1.05. It has no effect where an optimal controller exists.
    cost : float, optional
        The same, with the cost that is good enough given as a number. A limit of 0 needs this.
    delay : {0, 1}, optional
        In discrete time, 1 leaves a sample for computing: u[k] uses y only up to y[k-1].
    tol : float, optional
        Relative tolerance of the rank decisions, after scaling. The default is 1e-11.

    Returns
    -------
    StateSpace
        The controller from y to u, under the plant's signal names. Without a `delay`, each
        independent exact sensor saves a state, or each free input if that saves more.

    Raises
    ------
    NoSolutionError
        If no controller stabilizes the plant or makes the cost finite. Also, without `within` or
        `cost`, if the least cost is only a limit, because it takes derivatives of y, impulses in u
        or a closed-loop pole on the stability boundary. The attribute `cost` then gives that limit.

    Warns
    -----
    AccuracyWarning
        If the closed loop misses the least cost by more than 1e-6 of it, or the cost that was
        asked for. The loop is stable.

    See Also
    --------
    reduced_kalman, dlqr, lqr : The two halves of the design.
    hinfsyn : The least worst-case gain.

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

    A mass with an exact position sensor has the least cost 1.414 only in the limit of an ideal
    derivative. For 5% more, the controller is proper:

    >>> A, B, C = [[0, 1], [0, 0]], [[0, 0], [1, 1]], [[1, 0], [0, 0], [1, 0]]
    >>> P = ct.ss(A, B, C, [[0, 0], [0, 1], [0, 0]])
    >>> K = cs.h2syn(P, 1, 1, within=1.05)
    >>> print(f"{ct.norm(P.lft(K), 2) ** 2:.2f}")
    1.48
    """
    tol = tolerance(tol)
    goal = Goal(number_above(within, "within", 1), number_above(cost, "cost", 0))
    P = as_statespace(P, "P", tol)
    delayed = _read_delay(delay, P)
    plant, *both = read_generalized(P, nmeas, ncon, tol)
    revealed = plant.revealed().T.revealed().T
    paths = revealed.path("z", "u").T, revealed.path("y", "w")
    regulator, filtering = (
        design(*pair, tol, None, use="nothing") for pair in zip(paths, both, strict=True)
    )
    controller = _Design(plant, Problem(revealed, regulator, filtering, delayed), tol).best(goal)
    K = statespace(controller.system, P.dt, inputs=both[1].signals, outputs=both[0].signals)
    return with_observer(K, controller.Bu)


def _read_delay(delay: Any, P: ct.StateSpace) -> bool:
    if whole_number(delay, "delay", 0) > 1:
        raise ValueError(f"delay must be 0 or 1; got {delay}. Put a longer delay into the plant.")
    if delay and not P.dt:
        raise TimebaseError("delay counts samples, so P must be discrete: use P.sample(dt)")
    return bool(delay)


class _Candidate(NamedTuple):
    """A controller, the `problem` that it is optimal for, and the `costs` of its rounded copies."""

    controller: Controller
    problem: Problem
    costs: Array


class _Design(NamedTuple):
    """The search for a controller of `plant`. The `exact` problem is for its `revealed` form."""

    plant: Generalized
    exact: Problem
    tol: float

    def best(self, goal: Goal) -> Controller:
        """The optimal controller; else one that meets the `goal`; else the best, with a warning."""
        exact, least = self.exact, self.exact.least_cost()
        try:
            controller = self._controller(exact)
        except ZeroDivisionError:
            reason = "the optimal u cancels its own effect on y through D22, at an infinite gain"
            return self._near_limit(goal, f"{reason} (a delay or a filter on y avoids that)")
        if least.is_attained_by(self._costs(controller, 0)[0]):
            announced(exact.regulator)
            announced(exact.filter)
            return controller
        if exact.has_observer_form or exact.T.has_observer_form:
            return self._fallback(controller)
        return self._near_limit(goal, f"it takes {', or '.join(_needs(exact))}")

    def _controller(self, problem: Problem) -> Controller:
        return self.plant.around_feedthrough(self.plant.concealed(problem.controller(self.tol)))

    def _costs(self, controller: Controller, copies: int) -> Array:
        """The loop's cost, and then that with each rounded copy; inf unless all are stable."""
        with suppress(np.linalg.LinAlgError):
            loops = self.plant.rounded_loops(controller.system, copies)
            return np.array([self._cost(loop, controller.system) for loop in loops])
        return np.array([np.inf])

    def _cost(self, loop: System, controller: System) -> float:
        if not loop.discrete and loop.D.any():
            # Any feedthrough of white noise costs infinitely much, but rounding leaves some.
            exact, (m, p) = self.exact, controller.D.shape
            units = exact.regulator.units.outputs[:m, None] * exact.filter.units.outputs[:p]
            typical = np.sqrt(exact.typical_cost() / exact.filter.units.rate)
            terms = max(largest(controller.D * units, self.plant.path("z", "w").D), typical)
            if largest(loop.D) > WEAKEST_PATH * terms:
                return np.inf
        return output_variance(loop)

    def _family(self, kinds: Sequence[tuple[float, float]]) -> Family[_Candidate]:
        """The designs with noise added to each side; `kinds` holds powers of the level, or 0."""
        exact = self.exact

        def eased(side: Problem, level: float, process: float, sensor: float) -> Solution:
            if not process and not sensor:
                return side.filter
            units, path = side.filter.units, side.plant.path("y", "w")
            # Noise on a reconstructed state alone would leave it a mode that nothing drives.
            process = process or sensor * (side.plant.nmeas > self._sensors(side))
            states = bool(process) * level**process * process_deviations(path, units)
            outputs = bool(sensor) * level**sensor * units.outputs
            return nearby_solution(path, states, outputs, self.tol, None)

        def build(level: float) -> tuple[float, _Candidate]:
            sides = zip((exact.T, exact), kinds, strict=True)
            problem = exact.nearby(*(eased(side, level, *kind) for side, kind in sides))
            try:
                controller = self._controller(problem)
            except ZeroDivisionError:
                raise np.linalg.LinAlgError("the algebraic loop has no solution") from None
            costs = self._costs(controller, ROUNDED_COPIES)
            return costs.max(), _Candidate(controller, problem, costs)

        return Family(build)

    def _sensors(self, side: Problem) -> int:
        return (self.plant if side.filter is self.exact.filter else self.plant.T).nmeas

    def _near_limit(self, goal: Goal, reason: str) -> Controller:
        """The gentlest controller that meets the `goal`, where the least cost is only a limit."""
        exact, least = self.exact, self.exact.least_cost().cost
        doubts = [*exact.regulator.report.warnings, *exact.filter.report.warnings]
        if not goal.given:
            remedy = (
                "within=1.05 for a controller within 5% of it"
                if least
                else "cost= for a controller that reaches a given cost"
            )
            raise NoSolutionError(
                f"no controller attains the least cost: {reason}. The limit, which no controller "
                f"can beat, is a cost of {least:.7g} (an H2 norm of {np.sqrt(least):.7g}). Pass "
                f"{remedy}.{''.join(f' Beware: {doubt}' for doubt in doubts)}",
                cost=least,
            )
        enough = goal.above(least)
        found = _working(self._family(_easing(exact)).gentlest(enough))
        if found.cost > enough:
            warn(missed_goal(enough, found.cost, least))
        for doubt in doubts:
            warn(f"the limit of the cost is in doubt: {doubt}")
        return found.design.controller

    def _fallback(self, controller: Controller) -> Controller:
        """The best design nearby, with its warning, where rounding spoils the optimal loop."""
        exact, least, costs = (
            self.exact,
            self.exact.least_cost().cost,
            self._costs(controller, ROUNDED_COPIES),
        )
        kinds = [(0.0, 0.0), *KINDS_OF_NOISE]
        # Mostly one side alone is delicate, and easing the other would only add to the cost.
        pairs = [(a, b) for a in kinds for b in kinds if a == b or (0, 0) in (a, b)][1:]
        best = best_of(map(self._family, pairs), (1 + NEAR_OPTIMUM) * least)
        if costs.max() < (best.cost if best else np.inf):
            best = Member(costs.max(), 0.0, _Candidate(controller, exact, costs))
        controller, problem, costs = _working(best).design
        change = what_was_added(*_additions(problem))
        known = exact.regulator.added is None and exact.filter.added is None
        low, high = costs.min(), costs.max()
        spread = f"{low:.7g} or, depending on rounding, up to " * bool(
            high - low > COST_MISFIT * low
        )
        warn(
            "rounding spoils the loop with the optimal controller. "
            + f"This is the best that was found, for {change}. " * bool(change)
            + f"The loop is stable, and its cost in double precision is {spread}"
            + f"{distance_to_optimum(high, least if known else None)}."
        )
        return controller


def _working(member: Member[_Candidate] | None) -> Member[_Candidate]:
    if member is None:
        raise NoSolutionError(
            "no controller was found whose loop is stable in double precision: the gains are so "
            "high, or a closed-loop pole is so close to the stability boundary, that rounding "
            "decides. More noise in w and more weight in z help."
        )
    return member


def _additions(problem: Problem) -> list[tuple[Array, str]]:
    places = (
        (problem.filter.added, "the noise variances of the states", "the variances of y"),
        (problem.regulator.added, "the weights of the states", "the weights of u"),
    )
    return [pair for added, *words in places if added for pair in zip(added, words, strict=True)]


def _easing(problem: Problem) -> list[tuple[float, float]]:
    """The kinds of noise for `_family`: no more than it takes to make a controller optimal.

    A side that differentiates k times gets the k-th power of the level, so that the fast poles of
    both sides grow alike. A filter that is proper as it is stays exact, if the other has a gain.
    """
    sides = problem.regulator, problem.filter
    if problem.has_observer_form or problem.T.has_observer_form:
        return [(0, 1), (0, 1)]
    kept = next((side for side in sides[::-1] if has_proper_filter(side)), None)
    return [
        (0, 0)
        if side is kept or has_stable_gain(side)
        else (bool(boundary_poles(side)), 0 if side.has_gain else len(noisy_counts(side)) - 1)
        for side in sides
    ]


def _needs(problem: Problem) -> list[str]:
    """What the least cost takes that no proper, stabilizing controller has."""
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
    return needs
