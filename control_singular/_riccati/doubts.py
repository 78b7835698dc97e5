"""The report on a solution: the estimate of its error, and the warnings that it calls for."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from .._errors import format_names
from .._linalg.arrays import EPS, Array, instability, largest
from .._linalg.eigen import unseen_modes
from .._linalg.perturbation import movement
from .._linalg.tolerances import (
    BOUNDARY_SLACK,
    COST_MISFIT,
    DEFAULT_TOL,
    PERTURBATION,
    ROUNDING_IN_DATA,
    SAFE_AMPLIFICATION,
    TRUSTED_ERROR,
    ZERO_COVARIANCE,
)
from .._systems.deflation import close_decisions
from .._systems.system import System
from .diagnosis import (
    EVIDENT_POLE,
    HiddenMode,
    Terms,
    hidden_but_harmless,
    hidden_mode,
    no_solution,
    undriven_mode,
)
from .report import RiccatiReport
from .solution import Added, Solution, route

Use = Literal["nothing", "gain", "filter"]


def reported(
    solution: Solution,
    system: System,
    terms: Terms,
    method: str | None,
    misfit: float,
    use: Use = "gain",
) -> Solution:
    """The solution, with its report. `use` says what of it the user gets."""
    core, first, units = solution.core, solution.staircase.stages[0], solution.units
    mode = _harmless_hidden_mode(solution, system, terms)
    added = solution.added or Added(np.zeros(system.order), np.zeros(len(system.C)))
    excess = None if solution.least is None else np.trace(solution.P) / solution.least.sum()
    if solution.added is None:
        error = max(misfit, _sensitivity(solution, method), EPS)
        doubts = [] if error <= TRUSTED_ERROR else [inaccurate(error)]
        doubts += [*_close_decisions(solution), *_unresolved_poles(solution)]
    else:
        error, doubts = max(misfit, (excess or 1.0) - 1), [_fallback(solution, added, terms)]
    if mode is not None:
        doubts.append(hidden_but_harmless(mode, terms))
    elif use != "nothing" and terms.form == "filter":
        doubts += _never_estimated(solution, terms, oscillations=use == "filter")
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
        added_noise=added.outputs,
        added_process_noise=added.states,
        _excess=excess if solution.least_is_sure else None,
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
        ranks = solution.staircase.ranks
        return route(moved, solution.units, tol, method, ranks, solution.core).scaled_P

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


def _unresolved_poles(solution: Solution) -> Iterator[str]:
    """A warning if zeros were put on the boundary in a plant too stiff to tell where they are."""
    if solution.scaled.discrete or not len(solution.core.zeros.on_boundary):
        return
    speeds, rate = np.abs(np.linalg.eigvals(solution.scaled.A)), solution.units.rate
    lost = speeds[(speeds < 10 * ROUNDING_IN_DATA) & (rate * speeds > EVIDENT_POLE)]
    if len(lost):
        yield (
            f"the plant has poles as fast as {rate * speeds.max():.0e} and as slow as "
            f"{rate * lost.min():.0e}, which double precision cannot resolve together. Slow zeros "
            "were taken to lie on the stability boundary, so the answer may be wrong altogether. "
            "Take the fastest modes out of the model."
        )


def _never_estimated(solution: Solution, terms: Terms, oscillations: bool) -> Iterator[str]:
    """A warning for states on the boundary whose gain is zero because no noise drives them.

    A bare gain comes with its poles, which show an undamped oscillation; it warns of constants.
    """
    tol, zeros = solution.deflation.decisions.tol, solution.core.zeros.on_boundary
    constant = np.abs(zeros - solution.scaled.discrete) <= BOUNDARY_SLACK
    mode = undriven_mode(solution.scaled, zeros[constant | oscillations], terms, tol)
    if mode is not None:
        mode = mode._replace(eigenvalue=solution.units.rate * mode.eigenvalue)
        yield (
            f"{mode} lies on the stability boundary and no noise drives it, as with a constant "
            "load or bias. The steady-state filter takes it for known and gives it no gain, so an "
            "error in its initial estimate stays for ever. Give it a little process noise, or use "
            "cs.kalman_filter or cs.OnlineKalmanFilter, whose gain dies away only as they learn it."
        )


def what_was_added(*amounts: tuple[Array, str]) -> str:
    """Nonzero variances or weights, each with where it went, as a warning lists them."""
    return " and ".join(
        f"[{format_names([f'{value:.1e}' for value in values])}] added to {where}"
        for values, where in amounts
        if values.any()
    )


def distance_to_optimum(cost: float, least: float | None) -> str:
    """How a cost compares with the least, if that is known, as the end of a sentence."""
    if least is None:
        return f"{cost:.7g}; the optimum may be lower"
    if not least > 0:
        return f"{cost:.7g}, where the least cost is 0"
    excess = cost / least - 1
    gap = f"{cost / least:.3g} times" if excess > 0.1 else f"{100 * excess:.2g}% above"
    gap = gap if excess > COST_MISFIT else "about"
    return f"{cost:.7g}, which is {gap} the least cost of {least:.7g}"


def missed_goal(enough: float, cost: float, least: float) -> str:
    """The warning for a design that costs more than the user has asked for."""
    return (
        f"no design with a cost of {enough:.7g} works in double precision. This is the best that "
        f"was found: its cost is {distance_to_optimum(cost, least)}."
    )


def _fallback(solution: Solution, added: Added, terms: Terms) -> str:
    change = what_was_added(
        (added.outputs, terms.choose("the diagonal of RN", "the diagonal of R")),
        (added.states, terms.choose("the noise variances of the states", "the diagonal of Q")),
    )
    design = f"This is the best stable design that was found, for {change}. "
    achieved = terms.choose(
        "P is the covariance that it achieves on the plant as given",
        "The cost shown is what it achieves with the weights as given",
    )
    caution = (
        " That takes exact arithmetic: the gains are so large that they also magnify the rounding "
        "of the signals."
    )
    return (
        "the exact optimum is too sensitive to work in double precision. "
        + (design if change else "This is its gain, rounded, which is stable. ")
        + f"{achieved}. {_gap(solution, terms)}"
        + caution * solution.delicate
    )


def _gap(solution: Solution, terms: Terms) -> str:
    """How far the trace of P is from the optimum, and any entry that is much farther."""
    variances, least = solution.P.diagonal(), solution.least
    if least is None:
        return f"Its trace is {distance_to_optimum(variances.sum(), None)}."
    if not solution.least_is_sure:
        return f"Its trace is {variances.sum():.7g}; the optimum is {least.sum():.7g} or lower."
    whole = f"Its trace is {distance_to_optimum(variances.sum(), least.sum())}."
    floor = ZERO_COVARIANCE * largest(solution.scaled_P) * np.eye(len(least))
    ratios = variances / np.maximum(least, solution.units.covariance(floor).diagonal())
    worst = int(ratios.argmax())
    if ratios[worst] < 2 * variances.sum() / least.sum():
        return whole
    return f"{whole} The entry for {terms.states[worst]} is {ratios[worst]:.3g} times its least."
