"""The singular Riccati equation: one route, one check and one fallback.

The route scales the problem, deflates the states that exact outputs reveal, solves the regular
core (core.py, regular.py) and builds P and the gain from it (solution.py). The check measures
what the design achieves on the plant (verify.py). If it fails, the same route is taken with the
least added sensor noise that passes, and the user is told how much that is (doubts.py).
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from .._errors import NoSolutionError, warn
from .._linalg.arrays import Array, instability, largest
from .._linalg.lyapunov import ClosedLoop
from .._linalg.square_root import row_norms
from .._linalg.tolerances import DEFAULT_TOL, SLOWEST_RATE, TRUSTED_ERROR
from .._linalg.twofold import Twofold, rounded
from .._systems.scaling import choose_units
from .._systems.system import System
from .diagnosis import (
    Terms,
    explain_failure,
    hidden_mode,
    no_solution,
)
from .doubts import reported
from .observer import Observer, observer
from .solution import Solution, route
from .verify import filter_misfit, gain_covariance, gain_misfit

# A design that misses its own covariance by more than this gives way to the fallback. Below it,
# the exact design with a warning is nearer to the optimum than one with added noise.
FAILED_CHECK = 1e-5
# The fallback must pass with room to spare, so that rounding in the data cannot spoil it.
FALLBACK_CHECK = 1e-7
# The fallback seeks the standard deviation of the added noise between these powers of ten of the
# signal's. Sampled fast, a signal can be 1e16 times what is new in each of its samples.
ADDED_NOISE_DECADES = (-28, 4)

__all__ = ["Solution", "Terms", "explained_failures", "solve", "solve_filter", "solve_quietly"]

Check = Callable[[Solution], float]


def solve(
    system: System, terms: Terms, *, tol: float = DEFAULT_TOL, method: str | None = None
) -> Solution:
    """The steady state of the Kalman filter for `system`, driven by unit white noise.

    Its gain has been checked. Warns where the answer is in doubt or noise had to be added, and
    raises `NoSolutionError` where there is no answer.
    """
    return announced(design(system, terms, tol, method))


def solve_filter(
    system: System, Bu: Array, Du: Array, predicted: bool, terms: Terms, tol: float,
    method: str | None,
) -> tuple[Solution, Observer]:  # fmt: skip
    """As `solve`, and the filter for known inputs through `Bu` and `Du`, which is checked too."""
    built: dict[Solution, Observer] = {}

    def check(solution: Solution) -> float:
        built[solution] = observer(solution, Bu, Du, predicted, tol)
        return max(gain_misfit(solution), filter_misfit(solution, built[solution]))

    solution = announced(design(system, terms, tol, method, check))
    return solution, built.get(solution) or observer(solution, Bu, Du, predicted, tol)


def solve_quietly(system: System, terms: Terms, tol: float, method: str | None) -> Solution:
    """The exact solution, for callers that need no gain and check what they make of it.

    There is no fallback, and the warnings are left in the report.
    """
    units = choose_units(system)
    with explained_failures(system, terms, tol):
        solution = route(units.apply(system), units, tol, method)
        return reported(solution, system, terms, method, solution.core.regular.error)


def design(
    system: System,
    terms: Terms,
    tol: float,
    method: str | None,
    check: Check = gain_misfit,
    ranks: list[int] | None = None,
) -> Solution:
    """The exact solution if it passes `check`, and else the fallback. Warnings are not issued.

    Where added noise does not help, an exact design that is at least stable is returned.
    """
    units = choose_units(system)
    exact, error = None, np.inf
    with explained_failures(system, terms, tol), np.errstate(all="ignore"):
        with suppress(np.linalg.LinAlgError):
            exact = route(units.apply(system), units, tol, method, ranks)
            exact, error = _checked(exact, check)
        if not error <= FAILED_CHECK:
            mode = hidden_mode(system, terms, tol)
            if mode is not None and mode.grows:
                raise no_solution(mode, terms)
            if fallback := _with_least_added_noise(system, tol, method, check):
                # The exact P is in doubt itself, so it can only add to an error of 100%.
                excess = largest(fallback.P) / (largest(exact.P) or np.inf) if exact else 0.0
                return reported(fallback, system, terms, method, max(1.0, excess))
        if exact is None or not error < np.inf:
            raise np.linalg.LinAlgError("no design is stable")
        return reported(exact, system, terms, method, error)


def announced(solution: Solution) -> Solution:
    """Issue the warnings of the solution's report."""
    for message in solution.report.warnings:
        warn(message)
    return solution


@contextmanager
def explained_failures(system: System, terms: Terms, tol: float) -> Iterator[None]:
    """Turn a numerical failure on `system` into an error that says what is wrong with it."""
    try:
        yield
    except NoSolutionError:
        raise
    except np.linalg.LinAlgError:
        raise explain_failure(system, terms, tol) from None


def _checked(solution: Solution, check: Check) -> tuple[Solution, float]:
    """The solution and its misfit. Raises `LinAlgError` if the loop is not stable.

    In discrete time, a misfit that deflation has caused is first corrected by Newton's method.
    """
    misfit = check(solution)
    if solution.scaled.discrete and solution.core.reduced.order < solution.scaled.order:
        with suppress(np.linalg.LinAlgError):
            while misfit > TRUSTED_ERROR:
                corrected = solution.after_newton_step().after_newton_step()
                if not (smaller := check(corrected)) < misfit / 2:
                    break
                solution, misfit = corrected, smaller
    return solution, misfit


def _with_least_added_noise(
    plant: System, tol: float, method: str | None, check: Check
) -> Solution | None:
    """The design that passes `check` with the least noise added to each sensor, if any does.

    The noise is a share of each sensor's signal, found to a factor of ten by bisection. The
    covariances are those that the design achieves on `plant`, which has no added noise.
    """
    (m, columns), sizes = plant.D.shape, _signal_sizes(plant)
    plant = plant.replace(B=np.pad(plant.B, ((0, 0), (0, m))), D=np.pad(plant.D, ((0, 0), (0, m))))
    (failing, passing), best = ADDED_NOISE_DECADES, None
    while passing - failing > 1:
        decade = (failing + passing) // 2
        added = 10.0**decade * sizes
        noisy = plant.replace(D=plant.D + added[:, None] * np.eye(m, columns + m, columns))
        units = choose_units(noisy)
        with suppress(np.linalg.LinAlgError):
            solution = route(units.apply(noisy), units, tol, method, [m, 0])
            solution, misfit = _checked(solution, check)
            if misfit <= FALLBACK_CHECK:
                best, passing = _as_achieved(solution, units.apply(plant), added**2), decade
        if passing != decade:
            failing = decade
    return best


def _signal_sizes(plant: System) -> Array:
    """The standard deviation of each output, with the plant damped enough to have one."""
    (A, B, C, _, discrete), units = plant, choose_units(plant)
    poles = np.linalg.eigvals(A)
    rates = np.abs(poles - discrete)
    slowest = rates[rates > SLOWEST_RATE * units.rate].min(initial=units.rate)
    damping = slowest + 2 * instability(poles, discrete).max(initial=0.0)
    damped = A / (1 + damping) if discrete else A - damping * np.eye(len(A))
    signals = row_norms(C @ ClosedLoop(damped, discrete).factor(B)) / np.sqrt(units.rate)
    return np.maximum(signals, units.outputs)


def _as_achieved(solution: Solution, plant: System, added: Array) -> Solution:
    """The design for these `added` variances, with the covariances that it has on `plant`."""
    achieved, P = replace(solution, added_noise=added), gain_covariance(plant, solution)
    achieved.scaled_P = achieved.scaled_P_filtered = rounded(P + P.T) / 2
    if plant.discrete:
        gain = Twofold.of(solution.scaled_gains[1])
        kept, noise = Twofold.of(np.eye(plant.order)) - gain @ plant.C, gain @ plant.D
        filtered = kept @ P @ kept.T + noise @ noise.T
        achieved.scaled_P_filtered = rounded(filtered + filtered.T) / 2
    return achieved
