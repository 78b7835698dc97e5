"""The singular Riccati equation: one route, one check and one fallback.

The route scales the problem, deflates the states that exact outputs reveal, solves the regular
core (core.py, regular.py) and builds P and the gain from it (solution.py). The check measures
what the design achieves on the plant (verify.py). If it fails, the best design for a nearby problem
takes its place (fallback.py), and the user is told what that has cost (doubts.py).
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from .._errors import NoSolutionError, warn
from .._linalg.arrays import Array
from .._linalg.tolerances import DEFAULT_TOL, NEGLIGIBLE_COUPLING, SAFE_CONDITION
from .._systems.scaling import choose_units
from .._systems.system import System
from .diagnosis import Terms, explain_failure, hidden_mode, no_solution
from .doubts import Use, reported
from .fallback import best_gain, delicate_observer
from .observer import Observer, observer
from .solution import Solution, route
from .verify import FAILED_CHECK, Check, corrected, filter_misfit, gain_misfit

__all__ = ["Solution", "Terms", "explained_failures", "solve", "solve_filter", "solve_quietly"]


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

    solution = announced(design(system, terms, tol, method, check, use="filter"))
    if solution.delicate:
        return solution, delicate_observer(solution, Bu, Du, predicted)
    return solution, built[solution]


def solve_quietly(system: System, terms: Terms, tol: float, method: str | None) -> Solution:
    """The exact solution, for callers that need no gain and check what they make of it.

    There is no fallback, and the warnings are left in the report.
    """
    units = choose_units(system)
    with explained_failures(system, terms, tol):
        solution = route(units.apply(system), units, tol, method)
        return reported(solution, system, terms, method, solution.core.regular.error, "nothing")


def design(
    system: System,
    terms: Terms,
    tol: float,
    method: str | None,
    check: Check = gain_misfit,
    ranks: list[int] | None = None,
    use: Use = "gain",
) -> Solution:
    """The exact solution if it passes `check`, else the best nearby. No warning is issued.

    `use` says what of it the user gets as it is.
    """
    units = choose_units(system)
    exact, error = None, np.inf
    if units.rate < NEGLIGIBLE_COUPLING:
        # Beside an A that is only a rounded integrator, ordinary noise would look like none.
        ranks = ranks or definite_ranks(system, 1 / SAFE_CONDITION)
    with explained_failures(system, terms, tol), np.errstate(all="ignore"):
        with suppress(np.linalg.LinAlgError):
            exact = route(units.apply(system), units, tol, method, ranks)
            exact, error = corrected(exact, check)
        if not error <= FAILED_CHECK:
            mode = hidden_mode(system, terms, tol)
            if mode is not None and mode.grows:
                raise no_solution(mode, terms)
            assured = (1 + error) * np.trace(exact.P) if exact and error < np.inf else np.inf
            best = best_gain(system, exact, tol, method, check)
            if best is not None and np.trace(best.P) < assured:
                return reported(best, system, terms, method, 1.0, use)
        if exact is None or not error < np.inf:
            raise np.linalg.LinAlgError("no design is stable")
        return reported(exact, system, terms, method, error, use)


def definite_ranks(system: System, share: float) -> list[int] | None:
    """The ranks of a continuous problem whose sensors all have noise of their own; else None.

    Each noise must exceed this `share` of its row of C, in the user's units.
    """
    sizes = np.abs(system.D).max(axis=1, initial=0.0)
    if system.discrete or not (sizes > share * np.abs(system.C).max(axis=1, initial=0.0)).all():
        return None
    rank = (
        np.linalg.matrix_rank(system.D / sizes[:, None], 1 / SAFE_CONDITION) if sizes.size else -1
    )
    return [len(sizes), 0] if rank == len(sizes) else None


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
