"""Gains for python-control's call forms, whose weights need not have a factor."""

from typing import NamedTuple

import numpy as np

from .._errors import NoSolutionError, format_names, participants, warn
from .._linalg.arrays import Array, largest
from .._linalg.rank import covariance_factor, nearest_semidefinite
from .._linalg.tolerances import ROUNDING, SAFE_CONDITION, TRUSTED_ERROR, ZERO_COVARIANCE
from .._systems.scaling import Units, choose_units
from .._systems.system import System
from .diagnosis import Terms, hidden_mode, no_solution
from .doubts import inaccurate
from .regular import Equation, RegularSolution, solve_regular, solve_well_conditioned
from .solve import announced, design


class Answer(NamedTuple):
    """The solution, the gain and the closed-loop poles, in filter form."""

    P: Array
    L: Array
    poles: Array


def solve_factored(system: System, terms: Terms, tol: float, method: str | None) -> Answer:
    """The answer for a system driven by unit noise. It is an error if no finite gain exists."""
    answer = _if_well_conditioned(Equation.of(system), method)
    return answer or _with_gain(system, terms, tol, method)


def solve_weighted(
    equation: Equation, terms: Terms, tol: float, method: str | None, stabilizing: bool = True
) -> Answer:
    """The answer for any symmetric weights. Semidefinite ones may be singular."""
    if not stabilizing:
        return _as_given(equation, terms, tol, method, stabilizing)
    answer = _if_well_conditioned(equation, method) or _by_rank(equation, terms, tol, method)
    if terms.form == "filter":
        _warn_of_negative_variance(answer.P, terms)
    return answer


def _by_rank(equation: Equation, terms: Terms, tol: float, method: str | None) -> Answer:
    """The answer through a factor of the weights, where they have one."""
    factor = covariance_factor(equation.weights, tol, negative=ROUNDING)
    if factor is None:
        try:
            return _as_given(equation, terms, tol, method, True)
        except NoSolutionError:
            if (factor := _rounded_factor(equation.weights, terms, tol)) is None:
                raise
    n = len(equation.A)
    system = System(equation.A, factor[:n], equation.C, factor[n:], equation.discrete)
    return _with_gain(system, terms, tol, method)


def _if_well_conditioned(equation: Equation, method: str | None) -> Answer | None:
    """The everyday case: with a sound R and a loop clear of the boundary, nothing is singular."""
    if np.count_nonzero(equation.blocks()[2].diagonal()) < len(equation.C):
        return None
    units = _units(equation)
    found = solve_well_conditioned(_scaled(equation, units), method)
    return None if found is None else _in_units(found, units)


def _warn_of_negative_variance(P: Array, terms: Terms) -> None:
    """Indefinite noise gives a semidefinite P in an H-infinity filter, but not after a slip."""
    sizes = np.sqrt(np.maximum(np.abs(P.diagonal()), ZERO_COVARIANCE * (largest(P) or 1.0)))
    values, vectors = np.linalg.eigh(P / sizes / sizes[:, None])
    if values.min(initial=0.0) < -1 / SAFE_CONDITION:
        warn(
            "P is no covariance: it gives a negative variance to "
            f"{format_names(participants(vectors[:, :1], terms.states))}, or to a combination of "
            "them. The noise covariance [[QN, NN], [NN', RN]] is not positive semidefinite. Look "
            "for a slip in it; in an H-infinity filter, gamma is too small."
        )


def _rounded_factor(weights: Array, terms: Terms, tol: float) -> Array | None:
    """A factor of weights that only rounding has made indefinite."""
    factor = covariance_factor(weights, tol)
    if factor is None and (repair := nearest_semidefinite(weights, tol)):
        warn(repair.message(terms.choose("the noise covariance", "the weight matrix")))
        return repair.factor
    return factor


def _with_gain(system: System, terms: Terms, tol: float, method: str | None) -> Answer:
    sizes = np.abs(system.D).max(axis=1, initial=0.0)
    # In continuous time, an R that is definite has a finite gain however small it is.
    definite = not system.discrete and sizes.size and sizes.all()
    definite = definite and np.linalg.matrix_rank(
        system.D / sizes[:, None], SAFE_CONDITION**-1
    ) == len(sizes)
    solution = design(system, terms, tol, method, ranks=[len(sizes), 0] if definite else None)
    if solution.L is not None:
        return Answer(announced(solution).P, solution.L, solution.poles)
    raise NoSolutionError(
        terms.choose(
            "no finite gain exists: RN is singular, and the optimal filter differentiates the "
            "exact measurements. cs.reduced_kalman gives that filter, and cs.solve_riccati gives "
            "its error covariance.",
            "no finite gain exists: R is singular, and the optimal control is impulsive. "
            'cs.solve_riccati(sys, Q=Q, R=R, form="control") gives the least cost, for the system '
            "sys whose outputs are its states.",
        )
    )


def _as_given(
    equation: Equation, terms: Terms, tol: float, method: str | None, stabilizing: bool
) -> Answer:
    """The answer for weights that are not factored, so that the equation must be regular."""
    units = _units(equation)
    try:
        found = solve_regular(_scaled(equation, units), method, stabilizing)
    except np.linalg.LinAlgError:
        mode = hidden_mode(_with_levels(equation), terms, tol) if stabilizing else None
        if mode is not None and mode.grows:
            raise no_solution(mode, terms) from None
        raise NoSolutionError(_why_not(equation, terms, stabilizing)) from None
    if not found.error <= TRUSTED_ERROR:
        warn(inaccurate(found.error))
    return _in_units(found, units)


def _why_not(equation: Equation, terms: Terms, stabilizing: bool) -> str:
    R = equation.blocks()[2]
    if not equation.discrete and R.size and np.linalg.matrix_rank(R) < len(R):
        case = "indefinite weights" if stabilizing else "stabilizing=False"
        return f"{terms.choose('RN', 'R')} is singular; with {case} it must be invertible"
    if stabilizing:
        return (
            "no stabilizing solution exists: "
            + terms.choose(
                "the noise covariance is indefinite, and at some frequency the spectrum",
                "the weights [[Q, S], [S', R]] are indefinite, and at some frequency the cost",
            )
            + " is singular or changes sign. In an H-infinity design this means that gamma is too "
            "small."
        )
    return (
        "no antistabilizing solution exists: a stable mode is reached by no input, or a "
        "closed-loop pole would lie on the stability boundary or at infinity"
    )


def _with_levels(equation: Equation) -> System:
    """The plant with one noise, whose levels are the sizes of the weights."""
    A, C, weights, discrete, *_ = equation
    levels = np.sqrt(np.abs(weights.diagonal()))[:, None]
    return System(A, levels[: len(A)], C, levels[len(A) :], discrete)


def _units(equation: Equation) -> Units:
    return choose_units(_with_levels(equation))


def _scaled(equation: Equation, units: Units) -> Equation:
    A, C, weights, discrete, factor, _ = equation
    levels = np.concatenate([units.rate * units.states, units.outputs])[:, None]
    pair = np.concatenate([A, C]) * units.states / levels
    factor = None if factor is None else factor / levels
    return Equation(pair[: len(A)], pair[len(A) :], weights / (levels * levels.T), discrete, factor)


def _in_units(found: RegularSolution, units: Units) -> Answer:
    return Answer(units.covariance(found.P), units.gain(found.L), units.rate * found.poles)
