"""Poles anywhere: a system's stable, boundary, unstable and improper parts."""

from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.linalg

from .._errors import NoSolutionError, format_number
from .._linalg.arrays import Array, instability, largest, power_of_two
from .._linalg.cancellation import combine, solve_cleanly
from .._linalg.eigen import BOUNDARY, STABLE, UNSTABLE, clustered_schur, pole_schur
from .._linalg.tolerances import CLUSTER_MEAN_ERROR, ROUNDING
from .._models.plant import Plant
from .._models.systems import arrays_of, read_model
from .._models.transfer import fractions_of, realize_fractions, split_improper
from .._systems.minimal import minimal, reachable_subspace
from .._systems.response import Response, SchurResponse, improper_at
from .._systems.scaling import in_state_units, state_units
from .._systems.system import System
from .allpass import input_normal, series


class Part(NamedTuple):
    """A summand of a transfer matrix. The columns of `basis` are its states in the whole."""

    system: System
    basis: Array

    def restrict(self, basis: Array) -> "Part":
        """The part on a subspace, given by an orthonormal basis."""
        return Part(self.system.project(basis), self.basis @ basis)

    def reached(self, whole: System, tol: float) -> "Part":
        """Without the modes that the inputs reach only at the level of `whole`'s rounding."""
        return self.restrict(reached_in(self.system, whole, tol))

    def visible(self, whole: System, tol: float) -> "Part":
        """Without the modes that are not poles of the transfer matrix."""
        part = self.reached(whole, tol)
        return part.restrict(reached_in(part.system.T, whole.T, tol))


def reached_in(part: System, whole: System, tol: float) -> Array:
    """An orthonormal basis of the reachable states of `part`, judged at the size of `whole`."""
    inputs = np.abs(whole.B).max(axis=0, initial=0.0)
    rate = 1.0 if whole.discrete else largest(whole.A) or 1.0
    scaled = part.replace(A=part.A / rate, B=part.B / np.where(inputs > 0, inputs, 1.0))
    return reachable_subspace(scaled, tol)


def split_poles(system: System) -> tuple[Part, Part, Part]:
    """The stable, boundary and unstable parts of a well-scaled system. D goes with the first."""
    spectrum = pole_schur(system.A, system.discrete)
    sides = (STABLE, BOUNDARY, UNSTABLE)
    masks = [spectrum.sides == side for side in sides]
    bases = [
        np.eye(len(mask)) if mask.all() else spectrum.basis(mask)[:, : np.count_nonzero(mask)]
        for mask in masks
    ]
    rows = np.split(np.linalg.inv(np.hstack(bases)), np.cumsum([b.shape[1] for b in bases[:2]]))
    A, B, C, D, discrete = system
    stable, boundary, unstable = (
        Part(System(V.T @ A @ V, W @ B, C @ V, D * (side == STABLE), discrete), V)
        for V, W, side in zip(bases, rows, sides, strict=True)
    )
    return stable, boundary, unstable


def worst_pole(part: System, whole: System) -> complex:
    """The least stable pole of a part of `whole`, freed of rounding."""
    noise = ROUNDING * max(largest(whole.A), float(part.discrete))
    poles = clustered_schur(part.A, part.discrete, noise).eigenvalues
    pole = complex(poles[instability(poles, part.discrete).argmax()])
    real, imaginary = (
        x if abs(x) > CLUSTER_MEAN_ERROR * noise else 0.0 for x in (pole.real, abs(pole.imag))
    )
    return complex(real, imaginary)


def refuse_boundary_poles(
    boundary: Part, whole: System, name: str, tol: float, advice: str = ""
) -> None:
    """Raise if the transfer matrix has a pole on the boundary."""
    visible = boundary.visible(whole, tol).system
    if visible.order:
        pole = worst_pole(visible, whole)
        raise NoSolutionError(
            f"{name} has a pole on the stability boundary, at {format_number(pole)}. It is "
            f"unbounded there, so no stable factor exists.{advice}",
            pole,
        )


def stable_realization(
    sys: ct.StateSpace, name: str, tol: float
) -> tuple[System, list[str] | None]:
    """The matrices of a stable transfer matrix, and its states' names if the states were kept."""
    given = arrays_of(sys)
    system = in_state_units(given, state_units(given))
    stable, boundary, unstable = split_poles(system)
    if stable.system.order == system.order:
        return given, sys.state_labels
    visible = unstable.visible(system, tol).system
    if visible.order:
        pole = worst_pole(visible, system)
        raise NoSolutionError(
            f"{name} must be stable, but it has an unstable pole at {format_number(pole)}", pole
        )
    refuse_boundary_poles(boundary, system, name, tol)
    return stable.system, None


def without_hidden_instability(given: System, tol: float) -> System:
    """The same transfer matrix with no hidden mode that is not stable: `given`, if it has none."""
    system = in_state_units(given, state_units(given))
    stable, *others = split_poles(system)
    parts = [stable.system, *(part.visible(system, tol).system for part in others)]
    if sum(part.order for part in parts) == system.order:
        return given
    A, B, C, _, _ = zip(*parts, strict=True)
    return given.replace(A=scipy.linalg.block_diag(*A), B=np.vstack(B), C=np.hstack(C))


def with_stable_poles(factor: System, name: str, tol: float) -> System:
    """A stable left factor of the same spectrum: `factor` itself, if it is stable."""
    system = in_state_units(factor, state_units(factor))
    stable, boundary, unstable = split_poles(system)
    if stable.system.order == system.order:
        return factor
    refuse_boundary_poles(boundary, system, name, tol)
    A, B, C, D, discrete = unstable.visible(system, tol).system
    if not len(A):
        return stable.system
    # In reversed time the unstable part is stable, and shares its state with an all-pass system.
    # That system's inverse, which is stable in forward time, cancels the unstable poles.
    backward = (np.linalg.inv(A), -np.linalg.solve(A, B)) if discrete else (-A, -B)
    L, allpass = input_normal(System(backward[0], backward[1], C, D, discrete))
    product = series(stable.system, allpass.T)
    return product.replace(C=product.C + np.hstack([np.zeros_like(stable.system.C), C @ L]))


class Rational(NamedTuple):
    """A transfer matrix: a `proper` part plus the sum of improper[j - 1] s^j.

    `states` names the states of the proper part. `response` evaluates the whole as the user gave
    it, and is None where that was the proper part itself.
    """

    proper: System
    improper: Array
    states: list[str] | None
    response: Response | None


def read_rational(sys: Any, tol: float, name: str = "sys") -> Rational:
    """A `StateSpace`, a `TransferFunction` or a regular `DescriptorSystem`, proper or not."""
    if isinstance(sys, ct.TransferFunction):
        fractions = fractions_of(sys, name)
        rest, improper = split_improper(fractions)
        return Rational(realize_fractions(rest, name), improper, None, fractions)
    plant = Plant.of(read_model(sys, name), tol, proper=False)
    proper, improper = plant.system, plant.parts.improper

    def by_equations(points: Array) -> tuple[Array, Array]:
        errors = SchurResponse(proper)(points)[1] + improper_at(np.abs(improper), np.abs(points))
        return np.moveaxis(sys(points, squeeze=False), -1, 0), errors

    return Rational(proper, improper, plant.state_labels, by_equations if plant.reduction else None)


class Numerator:
    """The proper N of a left coprime fraction inv(M) N, for a transfer matrix that may be improper.

    N, which is `system`, has the same zeros, null spaces and inner factor. The improper part is
    realized by a nilpotent matrix, with v for the derivative or the next value of its state q::

        q' = v        0 = Aq v - q + Bq w        y = C x + Cq v + D w

    Some of the last two rows are solved for v. With y = 0, the others are the outputs of N. Only
    A, C, Aq and Cq enter M, so any other B and D of N belong to a system with the same poles.
    """

    def __init__(self, proper: System, improper: Array, tol: float) -> None:
        self.system, self._proper, self._degree = proper, proper, len(improper)
        if not self._degree:
            return
        A, B, C, D, discrete = proper
        self._chain, self._rate, outputs = _nilpotent_realization(improper, tol)
        Aq, Bq, Cq, _, _ = self._chain
        n, k = len(A), len(Aq)
        order = scipy.linalg.qr(np.vstack([Aq, Cq / outputs]).T, mode="r", pivoting=True)[1]
        self._solved, self._left = order[:k], np.sort(order[k:])
        self._rows = np.vstack([Aq, Cq])
        rest = np.block([[np.zeros((k, n)), -np.eye(k), Bq], [C, np.zeros_like(Cq), D]])
        v = -solve_cleanly(self._rows[self._solved], rest[self._solved], tol)
        y = combine(self._rows[self._left], v, tol, plus=rest[self._left])
        top = np.vstack([np.hstack([A, np.zeros((n, k)), B]), self._rate * v])
        (A, B), (C, D) = np.hsplit(top, [n + k]), np.hsplit(y, [n + k])
        self.system = System(A, B, C, D, discrete)

    def divided(self, numerator: System) -> tuple[System, Array]:
        """The proper and the improper part of inv(M) `numerator`, which has the A and C of N."""
        if not self._degree:
            return numerator, np.zeros((0, *numerator.D.shape))
        Aq, _, Cq, _, _ = self._chain
        B, v = np.split(numerator.B, [self._proper.order])
        rest = -self._rows @ v / self._rate
        rest[self._left] += numerator.D
        Bq, D = np.split(rest, [len(Aq)])
        powers = (np.linalg.matrix_power(Aq / self._rate, j) for j in range(self._degree))
        improper = np.array([Cq @ power @ Bq / self._rate for power in powers])
        return self._proper.replace(B=B, D=D), improper


def _nilpotent_realization(improper: Array, tol: float) -> tuple[System, float, Array]:
    """A minimal system with improper[j - 1] rate^j as its impulse response; rate; output sizes."""
    (degree, p, m), sizes = improper.shape, np.abs(improper).max(axis=(1, 2))
    first = int(np.flatnonzero(sizes)[0])
    rate = float(power_of_two(float(sizes[first] / sizes[-1]) ** (1 / max(1, degree - 1 - first))))
    terms = improper * rate ** np.arange(1.0, degree + 1)[:, None, None]
    outputs = power_of_two(np.abs(terms).max(axis=(0, 2)))[:, None]
    inputs = power_of_two(np.abs(terms / outputs).max(axis=(0, 1)))
    n, C = degree * m, np.hstack(list(terms / outputs / inputs))
    chain = minimal(System(np.eye(n, k=-m), np.eye(n, m), C, np.zeros((p, m)), True), tol)
    # Rounding from the reduction would pass for structure once the rows are scaled.
    A, B, C = (M * (np.abs(M) > ROUNDING * largest(M, chain.A)) for M in chain.matrices[:3])
    return chain.replace(A=A, B=B * inputs, C=outputs * C), rate, outputs
