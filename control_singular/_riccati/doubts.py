"""The report on a solution: the estimate of its error, and the warnings that it calls for."""

from collections.abc import Iterator

import numpy as np

from .._errors import format_names
from .._linalg.arrays import EPS, Array, instability, largest
from .._linalg.eigen import unseen_modes
from .._linalg.perturbation import movement
from .._linalg.tolerances import (
    BOUNDARY_SLACK,
    DEFAULT_TOL,
    PERTURBATION,
    SAFE_AMPLIFICATION,
    TRUSTED_ERROR,
)
from .._systems.deflation import close_decisions
from .._systems.system import System
from .diagnosis import (
    HiddenMode,
    Terms,
    hidden_but_harmless,
    hidden_mode,
    no_solution,
)
from .report import RiccatiReport
from .solution import Solution, route


def reported(
    solution: Solution, system: System, terms: Terms, method: str | None, misfit: float
) -> Solution:
    """The solution, with its report."""
    core, first, units = solution.core, solution.staircase.stages[0], solution.units
    mode = _harmless_hidden_mode(solution, system, terms)
    error = max(misfit, _sensitivity(solution, method), EPS)
    added = np.zeros(len(system.C)) if solution.added_noise is None else solution.added_noise
    doubts = [_noise_was_added(added, terms)] if added.any() else []
    doubts += [inaccurate(error)] if not error <= TRUSTED_ERROR and not doubts else []
    doubts += _close_decisions(solution)
    doubts += [] if mode is None else [hidden_but_harmless(mode, terms)]
    solution.report = RiccatiReport(
        nstates=system.order,
        noutputs=len(system.C),
        normal_rank=solution.rank,
        exact_outputs=len(first.reveal),
        revealed_states=system.order - core.system.order,
        removed_zeros=units.rate * core.zeros.removed,
        boundary_zeros=units.rate * core.zeros.on_boundary,
        riccati_order=core.reduced.order,
        solver=core.regular.solver,
        residual=solution.residual,
        error_estimate=error,
        rank_gap=solution.deflation.decisions.gap,
        warnings=tuple(doubts),
        _form=terms.form,
        _discrete=system.discrete,
        _find_poles=lambda: solution.poles,
        _signals=terms.signals,
        _exact=first.reveal,
        _repeated=first.redundant,
        added_noise=added,
    )
    return solution


def _harmless_hidden_mode(solution: Solution, system: System, terms: Terms) -> HiddenMode | None:
    """A hidden mode that left the equation. Raises for one that only rounding in C stabilized."""
    core, tol = solution.core, solution.deflation.decisions.tol
    A, _, C, _, discrete = core.reduced
    strained = core.regular.solver != "doubling" and (
        largest(core.regular.P) > SAFE_AMPLIFICATION**2
        or (instability(core.regular.poles, discrete) > -BOUNDARY_SLACK).any()
    )
    if not strained and not len(core.zeros.on_boundary):
        return None
    mode = hidden_mode(system, terms, tol)
    if mode is not None and unseen_modes(A, C, discrete, tol * max(1.0, largest(A)))[1].size:
        raise no_solution(mode, terms)
    return mode


def _sensitivity(solution: Solution, method: str | None) -> float:
    """How far rounding in the staircase may have moved P, which no check of a gain can show.

    A staircase is exact for data that is off by rounding. Where its own singular values feel
    that, or there is no gain to check, P is worked out again for perturbed data.
    """
    deflation = solution.deflation
    if solution.has_gain and deflation.relative_drift <= DEFAULT_TOL:
        return 0.0

    def covariance(A: Array, B: Array, C: Array, D: Array) -> Array:
        moved, tol = System(A, B, C, D, solution.scaled.discrete), deflation.decisions.tol
        return route(moved, solution.units, tol, method, solution.staircase.ranks).scaled_P

    shifts = movement(covariance, solution.scaled.matrices, solution.scaled_P)
    return min(1.0, solution.relative(shifts) * 8 * EPS / PERTURBATION)


def _close_decisions(solution: Solution) -> Iterator[str]:
    # In discrete time with independent innovations, P depends smoothly on a noise level.
    smooth = solution.scaled.discrete and solution.rank == len(solution.scaled.C)
    dropped = smooth and solution.deflation.neglected_noise
    return close_decisions(solution.deflation, ignore_dropped=dropped, ignore_kept=smooth)


def inaccurate(error: float) -> str:
    """The warning for a solution that rounding may have moved by `error`."""
    return (
        f"the solution may be off by {error:.0e} relative to its size, because it is very "
        "sensitive to rounding. Large gains, closed-loop poles close to the stability boundary "
        "and long chains of weak couplings cause this."
    )


def _noise_was_added(amounts: Array, terms: Terms) -> str:
    listed = format_names([f"{amount:.1e}" for amount in amounts])
    return "the exact optimum is too sensitive to work in double precision. This is the " + (
        terms.choose(
            f"stable design for [{listed}] added to the diagonal of RN, the least that works. "
            "P is the covariance that it achieves on the plant as given",
            f"stable design for [{listed}] added to the diagonal of R, the least that works. "
            "The cost shown is what it achieves with the weights as given",
        )
        + ", and the optimum may be lower."
    )
