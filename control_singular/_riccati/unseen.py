"""Modes on the stability boundary that no output sees, and that no gain can therefore move.

In a filter they are the integrators of a weight. In a regulator, which is the transposed problem,
they are loads and references. Neither needs to be stabilized for a design to make sense (Meinsma,
1995; Mita, Xin and Anderson, 2000).
"""

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, instability, largest, symmetric
from .._linalg.cancellation import independent_columns
from .._linalg.eigen import STABLE, clustered_schur, unseen_modes
from .._linalg.square_root import rotation
from .._linalg.sylvester import sylvester
from .._linalg.tolerances import NEGLIGIBLE_COUPLING
from .._systems.scaling import choose_units, resolution
from .._systems.system import System
from .diagnosis import unit_rows
from .equation import Equation
from .solution import Solution


class Unseen(NamedTuple):
    """The modes span the columns of `basis`, whose rows for these `states` are the identity.

    In the coordinates xi of ``x = self.forward @ xi``, they are those states, and the `rest` do
    not feel them. Weights and loads mostly have states of their own, and then xi is x.
    """

    basis: Array
    states: Array

    @property
    def rest(self) -> Array:
        """The positions of the other states."""
        return np.delete(np.arange(len(self.basis)), self.states)

    @property
    def forward(self) -> Array:
        """The map from xi to x."""
        T = np.eye(len(self.basis))
        T[:, self.states] = self.basis
        return T

    @property
    def backward(self) -> Array:
        """The map from x to xi."""
        return 2 * np.eye(len(self.basis)) - self.forward

    def apart(self, system: System, blind: slice) -> System:
        """`system` in the coordinates xi. Its outputs `blind` are those that miss the modes."""
        A, B, C, D, discrete = system
        A, C = self.backward @ A @ self.forward, C @ self.forward
        A[np.ix_(self.rest, self.states)], C[blind, self.states] = 0.0, 0.0
        return System(A, self.backward @ B, C, D, discrete)


def find_unseen(system: System, tol: float) -> Unseen:
    """The modes of `system` that are not stable and that none of its outputs sees."""
    units = choose_units(system)
    A, _, C, _, discrete = scaled = units.apply(system)
    threshold = tol * resolution(scaled) * max(1.0, largest(A))
    span = unseen_modes(A, unit_rows(C), discrete, threshold)[1]
    states = independent_columns(span.T, span.shape[1])
    basis = np.linalg.solve(span[states].T, span.T).T
    basis[np.abs(basis) < tol], basis[states] = 0.0, np.eye(len(states))
    return Unseen(basis * units.states[:, None] / units.states[states], states)


class Reconstruction(NamedTuple):
    """Combinations eta = W x that the outputs give away without error, if their start is known.

    They obey eta' = A0 eta + K y, whatever the noise is. The columns of W for these `states` are
    the identity.
    """

    states: Array
    W: Array
    K: Array

    @property
    def complement(self) -> tuple[Array, Array]:
        """The other states, and the basis of the subspace W x = 0 whose coordinates they are."""
        rest = np.delete(np.arange(self.W.shape[1]), self.states)
        span = np.eye(self.W.shape[1])[:, rest]
        span[self.states] = -self.W[:, rest]
        return rest, span


def reconstruction(system: System, states: Array) -> Reconstruction | None:
    """Solve W A - K C = A0 W and W B = K D. None if the noise makes these `states` wander off."""
    units = choose_units(system)
    (A, B, C, D, _), k = units.apply(system), len(states)
    rest = np.delete(np.arange(len(A)), states)
    pencil = np.block([[A[rest][:, rest], B[rest]], [-C[:, rest], -D]])
    shift = np.zeros_like(pencil)
    shift[range(len(rest)), range(len(rest))] = 1.0
    equations = np.kron(np.eye(k), pencil.T) - np.kron(A[states][:, states], shift.T)
    given = np.hstack([A[states][:, rest], B[states]]).ravel()
    # Each noise counts, however faint.
    sizes = np.maximum(np.abs(equations).max(axis=1, initial=0.0), np.abs(given))
    sizes[sizes == 0] = 1.0
    equations, given = equations / sizes[:, None], given / sizes
    found = np.linalg.lstsq(equations, -given, NEGLIGIBLE_COUPLING)[0]
    if largest(equations @ found + given) > NEGLIGIBLE_COUPLING * largest(found, given):
        return None
    W = np.eye(len(A))[states]
    W[:, rest], K = np.split(found.reshape(k, -1), [len(rest)], axis=1)
    size = units.states[states, None]
    return Reconstruction(states, size * W / units.states, units.rate * size * K / units.outputs)


def with_stable_zeros(known: Reconstruction, solution: Solution) -> Reconstruction:
    """`known`, joined by the stable zeros of the `solution` for the other states.

    All outputs must have noise of their own.
    """
    (A, B, C, D, discrete), units = solution.scaled, solution.units
    if (remaining := solution.core.zeros.remaining) is None:
        return known
    zeros, gain = rotation(remaining.T)[:, remaining.shape[1] :].T, B @ np.linalg.pinv(D)
    spectrum = clustered_schur((zeros @ (A - gain @ C) @ zeros.T).T, discrete)
    count = np.count_nonzero(solution.core.zeros.sides == STABLE)
    stable = np.argsort(np.argsort(instability(spectrum.eigenvalues, discrete))) < count
    rows = spectrum.basis(stable)[:, :count].T @ zeros
    pivots, rest = independent_columns(rows, len(rows)), known.complement[0]
    rows = np.linalg.solve(rows[:, pivots], rows) * units.states[pivots, None]
    W, K = np.zeros((count, known.W.shape[1])), units.rate * rows @ gain / units.outputs
    W[:, rest], overlap = rows / units.states, known.W[:, rest[pivots]]
    return Reconstruction(
        np.r_[known.states, rest[pivots]],
        np.vstack([known.W - overlap @ W, W]),
        np.vstack([known.K - overlap @ K, K]),
    )


def with_unseen(equation: Equation, unseen: Unseen, P: Array, L: Array) -> tuple[Array, Array]:
    """P and L for all states, from those for the rest. The equation is in the coordinates xi.

    L is the limit of the gains as the modes near the boundary from inside. Their own variance
    grows without bound, and P leaves out that growth: the part of their error that the rest does
    not explain counts as zero.
    """
    (A, C, _, discrete, *_), (Q, S, _) = equation, equation.blocks()
    modes, rest = unseen.states, unseen.rest
    own, fed, C = A[np.ix_(modes, modes)], A[np.ix_(modes, rest)], C[:, rest]
    F = A[np.ix_(rest, rest)] - L @ C
    spread = fed @ P @ F.T if discrete else fed @ P
    cross = sylvester(own, F.T, spread + Q[np.ix_(modes, rest)] - S[modes] @ L.T, discrete)
    whole, gain = np.zeros_like(A), np.zeros(S.shape)
    whole[np.ix_(rest, rest)], gain[rest] = P, L
    whole[np.ix_(modes, rest)], whole[np.ix_(rest, modes)] = cross, cross.T
    _, M12, M22 = equation.dissipation(whole)
    sizes = np.sqrt(np.abs(M22.diagonal())) + (M22.diagonal() == 0)
    inverse = np.linalg.pinv(M22 / sizes / sizes[:, None], NEGLIGIBLE_COUPLING**1.5)
    gain[modes] = M12[modes] / sizes @ inverse / sizes
    T = sylvester(own, -F, gain[modes] @ C - fed)
    whole[np.ix_(modes, modes)] = -symmetric(T @ P @ T.T + 2 * T @ cross.T)
    return whole, gain
