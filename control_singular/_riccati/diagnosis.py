"""Why a Riccati equation has no stabilizing solution, in the user's terms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._errors import NoSolutionError, format_names, format_number, participants
from .._linalg.arrays import Array, instability, largest, power_of_two
from .._linalg.eigen import BOUNDARY, STABLE, clustered_schur, unseen_modes
from .._linalg.slicot import reachable_basis
from .._linalg.tolerances import ROUNDING
from .._systems.scaling import choose_units, resolution
from .._systems.system import System

# A pole of this speed, in the user's unit of time, is meant, and is no rounded integrator.
EVIDENT_POLE = 1e-3


class Terms(NamedTuple):
    """How to speak of a problem: its `form`, "filter" or "control", and its signals' names.

    `signals` are the outputs of a filtering problem and the inputs of a control problem.
    """

    form: str
    states: Sequence[str]
    signals: Sequence[str] = ()

    def choose(self, filter_words: str, control_words: str) -> str:
        """The words that fit the form."""
        return filter_words if self.form == "filter" else control_words


class HiddenMode(NamedTuple):
    """A mode that is not stable and that no output sees. `driven` says that noise reaches it."""

    eigenvalue: complex
    on_boundary: bool
    states: list[str]
    driven: bool = True

    @property
    def grows(self) -> bool:
        """Whether its error grows without bound, whatever the gain."""
        return self.driven or not self.on_boundary

    def __str__(self) -> str:
        return f"the mode at {format_number(self.eigenvalue)} (in {format_names(self.states)})"


def hidden_mode(system: System, terms: Terms, tol: float) -> HiddenMode | None:
    """The hidden mode that is most to blame, if there is one.

    A staircase proposes modes. Each must then pass the rank test of Popov, Belevitch and Hautus,
    on the scaled matrices and on those that were given.
    """
    if instability(np.linalg.eigvals(system.A), system.discrete).max(initial=-1.0) < -EVIDENT_POLE:
        return None  # beside a very fast pole, a slow one would pass for an integrator
    units = choose_units(system)
    A, _, C, _, discrete = scaled = units.apply(system)
    scale, tol = max(1.0, largest(A)), tol * resolution(scaled)
    _, unseen = unseen_modes(A, unit_rows(C), discrete, tol * scale)
    schur = clustered_schur(unseen.T @ A @ unseen, discrete, ROUNDING * len(A) * scale)
    candidates = np.flatnonzero((schur.sides != STABLE) & (schur.eigenvalues.imag >= 0))
    modes = []
    for i in candidates[np.unique(schur.eigenvalues[candidates], return_index=True)[1]][::-1]:
        eigenvalue, on_boundary = complex(schur.eigenvalues[i]), bool(schur.sides[i] == BOUNDARY)
        vectors = _unseen_vectors(A, C, eigenvalue, tol)
        if (
            not vectors.size
            or not _unseen_vectors(system.A, system.C, units.rate * eigenvalue, tol).size
        ):
            continue
        if on_boundary:
            eigenvalue = _on_boundary(eigenvalue, discrete, tol)
        driven = _driven_part(scaled, vectors, tol)
        states = participants(driven if on_boundary and driven.size else vectors, terms.states)
        modes.append(HiddenMode(units.rate * eigenvalue, on_boundary, states, bool(driven.size)))
        if not on_boundary:
            break
    return max(modes, key=lambda mode: (not mode.on_boundary, mode.driven), default=None)


def undriven_mode(scaled: System, points: Array, terms: Terms, tol: float) -> HiddenMode | None:
    """States that no noise reaches and that are a mode at one of these `points` on the boundary."""
    for point in np.unique(points[points.imag >= 0]):
        vectors = _unseen_vectors(scaled.A.T, scaled.B.T, point, tol)
        span = (
            scipy.linalg.orth(np.hstack([vectors.real, vectors.imag])) if vectors.size else vectors
        )
        own = np.flatnonzero((np.abs(span) ** 2).sum(axis=1) > 1 - np.sqrt(tol))
        if own.size:
            edge = _on_boundary(point, scaled.discrete, tol)
            return HiddenMode(edge, True, [terms.states[i] for i in own.tolist()], False)
    return None


def _on_boundary(eigenvalue: complex, discrete: bool, tol: float) -> complex:
    """The nearest point of the stability boundary."""
    point = eigenvalue / abs(eigenvalue) if discrete else 1j * eigenvalue.imag
    return point if abs(point.imag) > tol else complex(point.real)


def unit_rows(C: Array) -> Array:
    """C with rows of size 1: a sensor sees a mode however noisy it is."""
    return C / power_of_two(np.abs(C).max(axis=1, keepdims=True, initial=0.0))


def _unseen_vectors(A: Array, C: Array, eigenvalue: complex, tol: float) -> Array:
    """An orthonormal basis of the eigenvectors that C does not see."""
    shifted = A - eigenvalue * np.eye(len(A))
    size = largest(shifted) + ROUNDING / tol * largest(A)
    _, values, right = np.linalg.svd(np.vstack([shifted / (size or 1.0), unit_rows(C)]))
    return right[values <= 10 * tol].conj().T


def _driven_part(scaled: System, unseen: Array, tol: float) -> Array:
    """The combinations of the orthonormal columns `unseen` that the noise reaches."""
    basis, reached = reachable_basis(scaled.A, scaled.B, tol * max(1.0, largest(scaled.A)))
    _, values, right = np.linalg.svd(basis[:, reached:].T @ unseen)
    return unseen @ right[np.count_nonzero(values > np.sqrt(tol)) :].conj().T


def explain_failure(system: System, terms: Terms, tol: float) -> NoSolutionError:
    """The error for a system on which the solver has failed."""
    mode = hidden_mode(system, terms, tol)
    if mode is not None and mode.grows:
        return no_solution(mode, terms)
    return NoSolutionError(
        "no stabilizing solution could be found, because double precision does not suffice for "
        "this problem. Long chains of integrators, very fast sampling, very fast poles and "
        "unstable modes that are "
        + terms.choose("barely seen by the sensors", "barely reached by the inputs")
        + " cause this."
    )


def no_solution(mode: HiddenMode, terms: Terms) -> NoSolutionError:
    """The error for a hidden mode that makes the error or the cost grow without bound."""
    if mode.on_boundary:
        cause = "lies on the stability boundary and is " + terms.choose(
            "driven by noise but seen by no sensor", "felt in the cost but reached by no input"
        )
    else:
        cause = "is unstable and " + terms.choose("seen by no sensor", "reached by no input")
    remedy = terms.choose(
        "so its error grows without bound. Add a sensor that sees it",
        "so no feedback stabilizes it. Add an input that reaches it",
    )
    message = f"no steady-state solution: {mode} {cause}, {remedy}, or take it out of the model."
    return NoSolutionError(message, mode.eigenvalue, mode.states)


def hidden_but_harmless(mode: HiddenMode, terms: Terms) -> str:
    """The warning for a hidden mode on the boundary that adds no error or cost."""
    return f"{mode} lies on the stability boundary and is " + terms.choose(
        "seen by no sensor. P holds only if its initial value is known: an error there stays",
        "reached by no input. It stays in the closed loop, and the cost shown leaves it out",
    )
