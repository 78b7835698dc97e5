"""Gains for python-control's call forms, whose weights need not have a factor."""

import numpy as np
import scipy.linalg

from .._errors import NoSolutionError, format_names, participants, warn
from .._linalg.arrays import Array, instability, largest, symmetric
from .._linalg.rank import covariance_factor, nearest_semidefinite
from .._linalg.tolerances import ROUNDING, SAFE_CONDITION, TRUSTED_ERROR, ZERO_COVARIANCE
from .._systems.scaling import choose_units
from .._systems.system import System
from .diagnosis import Terms, hidden_mode, no_solution
from .doubts import inaccurate
from .everyday import Answer, solve_everyday
from .fallback import finite_gain
from .nearby import Goal
from .regular import Equation, solve_regular
from .solve import announced, definite_ranks, design
from .unseen import find_unseen, with_unseen


def solve_factored(system: System, terms: Terms, tol: float, method: str | None) -> Answer:
    """The answer for a system driven by unit noise. It is an error if no finite gain exists."""
    answer = solve_everyday(Equation.of(system), method)
    return answer or _with_gain(system, terms, tol, method)


def solve_weighted(
    equation: Equation,
    terms: Terms,
    tol: float,
    method: str | None,
    stabilizing: bool = True,
    goal: Goal | None = None,
) -> Answer:
    """The answer for any symmetric weights. Semidefinite ones may be singular.

    With a `goal` for the trace of P, a finite gain that meets it stands in for an infinite one.
    """
    if not stabilizing:
        return _as_given(equation, terms, tol, method, stabilizing)
    answer = solve_everyday(equation, method) or _by_rank(equation, terms, tol, method, goal)
    if terms.form == "filter":
        _warn_of_negative_variance(answer.P, terms)
    return answer


def solve_with_loads(
    equation: Equation, terms: Terms, tol: float, method: str | None, goal: Goal | None
) -> Answer | None:
    """The regulator for a plant with loads: modes on the boundary that no input reaches.

    None if the weights are on the loads themselves, or if there are other modes to blame.
    """
    plant = equation.with_levels()
    mode, loads = hidden_mode(plant, terms, tol), find_unseen(plant, tol)
    (n, k), units = loads.basis.shape, choose_units(plant)
    if mode is None or not mode.on_boundary or not k:
        return None
    # Whatever the loads are, some state and input must cost nothing.
    levels = np.vstack([plant.B, plant.D]).ravel()
    levels = np.where(levels > 0, levels, np.r_[units.states, units.outputs])
    free = scipy.linalg.null_space(equation.weights / levels / levels[:, None], tol)
    directions = np.linalg.qr(loads.basis / levels[:n, None])[0]
    if np.linalg.matrix_rank(directions.T @ free[:n], 1 / SAFE_CONDITION) < k:
        return None
    A, _, C, _, discrete = loads.apart(plant, slice(None))
    T, rest = scipy.linalg.block_diag(loads.backward, np.eye(len(C))), loads.rest
    whole = Equation(A, C, symmetric(T @ equation.weights @ T.T), discrete)
    kept = np.r_[rest, n : len(T)]
    part = Equation(A[np.ix_(rest, rest)], C[:, rest], whole.weights[np.ix_(kept, kept)], discrete)
    terms = terms._replace(states=[terms.states[i] for i in rest])
    P, L, poles = solve_weighted(part, terms, tol, method, goal=goal)
    if not instability(poles, discrete).max(initial=-1.0) < -TRUSTED_ERROR * units.rate:
        return None
    P, L = with_unseen(whole, loads, P, L)
    poles = np.r_[poles, np.linalg.eigvals(A[np.ix_(loads.states, loads.states)])]
    return Answer(symmetric(loads.forward @ P @ loads.forward.T), loads.forward @ L, poles)


def _by_rank(
    equation: Equation, terms: Terms, tol: float, method: str | None, goal: Goal | None
) -> Answer:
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
    return _with_gain(system, terms, tol, method, goal)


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


def _with_gain(
    system: System, terms: Terms, tol: float, method: str | None, goal: Goal | None = None
) -> Answer:
    # In continuous time, an R that is definite has a finite gain however small it is.
    solution = design(system, terms, tol, method, ranks=definite_ranks(system, 0.0))
    if solution.L is not None:
        return Answer(announced(solution).P, solution.L, solution.poles)
    if goal is not None and goal.given:
        near = finite_gain(system, announced(solution), goal, tol, method)
        assert near.L is not None
        return Answer(near.P, near.L, near.poles)
    raise NoSolutionError(
        terms.choose(
            "no finite gain exists: RN is singular, and the optimal filter differentiates the "
            "exact measurements. cs.reduced_kalman gives that filter, and cs.solve_riccati gives "
            "its error covariance.",
            "no finite gain exists: R is singular, and the optimal control is impulsive. "
            + "Pass within=1.05 for a gain whose cost is within 5% of the least. "
            * (goal is not None)
            + 'cs.solve_riccati(sys, Q=Q, R=R, form="control") gives the least cost, for the '
            "system sys whose outputs are its states.",
        )
    )


def _as_given(
    equation: Equation, terms: Terms, tol: float, method: str | None, stabilizing: bool
) -> Answer:
    """The answer for weights that are not factored, so that the equation must be regular."""
    units = choose_units(equation.with_levels())
    try:
        found = solve_regular(equation.scaled(units), method, stabilizing)
    except np.linalg.LinAlgError:
        mode = hidden_mode(equation.with_levels(), terms, tol) if stabilizing else None
        if mode is not None and mode.grows:
            raise no_solution(mode, terms) from None
        raise NoSolutionError(_why_not(equation, terms, stabilizing)) from None
    if not found.error <= TRUSTED_ERROR:
        warn(inaccurate(found.error))
    return Answer(found.P, found.L, found.poles).restored(units)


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
