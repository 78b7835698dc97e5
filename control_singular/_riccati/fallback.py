"""Gains for a nearby problem: where the optimal one is infinite, or too sensitive to rounding."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import NoSolutionError, warn
from .._linalg.arrays import EPS, Array, instability, symmetric
from .._linalg.lyapunov import ClosedLoop
from .._linalg.multiprecision import (
    long,
    long_arithmetic,
    long_cholesky,
    long_covariance,
    long_riccati,
    long_solve,
)
from .._linalg.square_root import row_norms
from .._linalg.tolerances import SLOWEST_RATE
from .._linalg.twofold import Twofold, rounded
from .._systems.scaling import Units, choose_units
from .._systems.system import System
from .doubts import missed_goal
from .nearby import (
    KINDS_OF_NOISE,
    Family,
    Goal,
    best_of,
    independent_noise,
    process_deviations,
    with_noise,
)
from .observer import Observer
from .solution import Added, Solution, route
from .verify import FAILED_CHECK, Check, corrected, gain_covariance, gain_misfit

# Noise of this deviation makes a scaled plant regular for long arithmetic. It is 1e-9 of the least
# that double precision can tell from none.
_VANISHING_NOISE = 1e-25
# Doubling inverts the variance of that noise, and squares the condition that results.
_RICCATI_DIGITS = 190
# At this order that takes a second.
_RICCATI_ORDER = 20
# A design whose cost exceeds the least by no more than this share ends the search.
NEAR_OPTIMUM = 1e-4


def best_gain(
    plant: System, exact: Solution | None, tol: float, method: str | None, check: Check
) -> Solution | None:
    """Of the `exact` design and those nearby, the one with the least trace of P on `plant`."""
    least, found = least_variances(plant), []
    enough = 0.0 if least is None else (1 + NEAR_OPTIMUM) * least.sum()
    if exact is not None:
        with suppress(np.linalg.LinAlgError):
            nothing = Added(np.zeros(plant.order), np.zeros(len(plant.C)))
            found.append(as_achieved(replace(exact, added=nothing), plant, check))
    if not found or np.trace(found[0].P) > enough:
        families = (nearby_gains(plant, *kind, tol, method, check) for kind in KINDS_OF_NOISE)
        found += [member.design] if (member := best_of(families, enough)) else []
    best = min(found, key=lambda solution: np.trace(solution.P), default=None)
    if best is not None:
        # The exact solution has failed its check. It serves where it shows the gap to be wider.
        claims = [least, None if exact is None else exact.P.diagonal()]
        bound = (1 + NEAR_OPTIMUM) * np.trace(best.P)
        best.least = min(
            (c for c in claims if c is not None and 0 < c.sum() <= bound), key=sum, default=None
        )
        best.least_is_sure = least is not None
    return best


def finite_gain(
    plant: System, exact: Solution, goal: Goal, tol: float, method: str | None
) -> Solution:
    """The gentlest design that meets the `goal`, where the `exact` gain is infinite."""
    # A trace that is only rounding is no cost to take a multiple of.
    least = 0.0 if exact.is_zero else float(np.trace(exact.P))
    enough, undriven = goal.above(least), bool(len(exact.core.zeros.on_boundary))
    found = nearby_gains(plant, undriven, True, tol, method, gain_misfit).gentlest(enough)
    if found is None:
        raise NoSolutionError("no stabilizing gain was found in double precision", cost=least)
    if found.cost > enough:
        warn(missed_goal(enough, found.cost, least))
    return found.design


def nearby_solution(
    plant: System, states: Array, outputs: Array, tol: float, method: str | None
) -> Solution:
    """The unchecked solution with noise of these deviations added to the states and the outputs."""
    noisy = with_noise(plant, *independent_noise(states, outputs))
    units = choose_units(noisy)
    # Noise that was added counts, however faint it is.
    ranks = [len(outputs), 0] if outputs.all() else None
    solution = route(units.apply(noisy), units, tol, method, ranks)
    solution.added = Added(states**2, outputs**2)
    return solution


def nearby_gains(
    plant: System, process: bool, sensor: bool, tol: float, method: str | None, check: Check
) -> Family[Solution]:
    """The designs with `process` noise or `sensor` noise added. Their cost is the trace of P."""
    units = choose_units(plant)
    deviations = process_deviations(plant, units)
    signals = units.outputs if process else _signal_sizes(plant, units)

    def build(level: float) -> tuple[float, Solution]:
        states, outputs = process * level * deviations, sensor * level * signals
        achieved = as_achieved(nearby_solution(plant, states, outputs, tol, method), plant, check)
        return float(np.trace(achieved.P)), achieved

    return Family(build)


def _signal_sizes(plant: System, units: Units) -> Array:
    """The standard deviation of each output, with the plant damped enough to have one."""
    A, B, C, _, discrete = plant
    poles = np.linalg.eigvals(A)
    rates = np.abs(poles - discrete)
    slowest = rates[rates > SLOWEST_RATE * units.rate].min(initial=units.rate)
    damping = slowest + 2 * instability(poles, discrete).max(initial=0.0)
    damped = A / (1 + damping) if discrete else A - damping * np.eye(len(A))
    signals = row_norms(C @ ClosedLoop(damped, discrete).factor(B)) / np.sqrt(units.rate)
    return np.maximum(signals, units.outputs)


def as_achieved(solution: Solution, plant: System, check: Check) -> Solution:
    """The design, now with the covariances that it has on `plant`. Raises unless it is stable.

    One that does not pass `check` is `delicate`, and is measured in long arithmetic.
    """
    if not solution.has_gain:
        raise np.linalg.LinAlgError("no finite gain exists")
    A, B, C, D, discrete = plant = solution.units.apply(plant)
    misfit = np.inf
    with suppress(np.linalg.LinAlgError):
        solution, misfit = corrected(solution, check)
    L, update = solution.scaled_gains
    if misfit <= FAILED_CHECK:
        P = gain_covariance(plant, solution)
        both = [rounded(X) for X in _with_update(P, Twofold.of, plant, update)]
    else:
        with long_arithmetic(plant.order):
            F, N = long(A) - long(L) @ long(C), long(B) - long(L) @ long(D)
            achieved = long_covariance(F, N, discrete)
            both = [X.astype(float) for X in _with_update(achieved, long, plant, update)]
        solution.delicate = True
    solution.scaled_P, solution.scaled_P_filtered = map(symmetric, both)
    solution.P, solution.P_filtered = (solution.units.covariance(symmetric(X)) for X in both)
    return solution


def _with_update(P: Any, precise: Callable[[Array], Any], plant: System, gain: Array) -> list[Any]:
    """P, and what the measurement update with this gain makes of it, in the `precise` numbers."""
    if not plant.discrete:
        return [P, P]
    kept = precise(np.eye(plant.order)) - precise(gain) @ precise(plant.C)
    noise = precise(gain) @ precise(plant.D)
    return [P, kept @ P @ kept.T + noise @ noise.T]


def least_variances(plant: System) -> Array | None:
    """The diagonal of the optimal P from long arithmetic, or None if the plant is too large."""
    if plant.order > _RICCATI_ORDER:
        return None
    units = choose_units(plant)
    faint = (np.full(count, _VANISHING_NOISE) for count in plant.C.T.shape)
    noisy = with_noise(units.apply(plant), *independent_noise(*faint))
    with suppress(np.linalg.LinAlgError), long_arithmetic(plant.order, _RICCATI_DIGITS):
        A, B, C, D = map(long, noisy.matrices)
        P = long_riccati(A, B, C, D, plant.discrete)
        return units.covariance(P.astype(float)).diagonal()
    return None


def delicate_observer(solution: Solution, Bu: Array, Du: Array, predicted: bool) -> Observer:
    """The filter of a `delicate` design, in states whose errors are white and of unit size.

    In the plant's states its matrix A - L C is so large that rounding it can make it unstable. In
    these it is a contraction.
    """
    units, (n, p), discrete = solution.units, solution.scaled.C.T.shape, solution.scaled.discrete
    rows = units.rate * units.states[:, None]
    with long_arithmetic(n):
        A, B, C, D = map(long, solution.scaled.matrices)
        L, update = map(long, solution.scaled_gains)
        update = update * int(discrete and not predicted)
        # The innovation is ``reading @ [y; u] - C xhat``.
        reading = long(np.hstack([np.eye(p), -Du]) / units.outputs[:, None])
        inputs = L @ reading + long(np.pad(Bu / rows, ((0, 0), (p, 0))))
        F, noise = A - L @ C, np.hstack([B - L @ D, long(EPS * np.eye(n))])
        S = long_cholesky(long_covariance(F, noise, discrete))
        M = long_solve(S, np.eye(n, dtype=object))
        parts = M @ F @ S, M @ inputs, S - update @ C @ S, update @ reading, M
    F, G, H, J, M = (part.astype(float) for part in parts)
    column = units.states[:, None]
    scaled = System(F, G[:, :p] * units.outputs, H, J[:, :p] * units.outputs, discrete)
    system = System(units.rate * F, units.rate * G, column * H, column * J, discrete)
    return Observer(system, [], M / units.states, predicted, scaled, M)
