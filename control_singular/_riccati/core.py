"""The core that deflation leaves: take its zeros out, and solve the rest.

With D = [D1 0] the outputs give away the first noises, and the error obeys
e' = Gamma e + B2 w2, with Gamma = A - B1 inv(D1) C. The modes of Gamma that B2 does not reach
are the zeros. Those that are not unstable carry no error in steady state, and those on the
boundary would defeat every solver of the regular equation.
"""

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, largest, solve
from .._linalg.eigen import BOUNDARY, UNSTABLE, clustered_schur
from .._linalg.perturbation import movement
from .._linalg.slicot import reachable_basis
from .._linalg.tolerances import DOUBLING_ORDER, DOUBTFUL_COUPLING, SAFE_AMPLIFICATION
from .._systems.system import System
from .equation import Equation, split_noise
from .regular import RegularSolution, solve_by_doubling, solve_detectable


class Zeros(NamedTuple):
    """The zeros, the side of the boundary that each is on, and what is left without them.

    `remaining` is an orthonormal basis of the states that carry error, or None for all of them.
    """

    values: Array
    sides: Array
    remaining: Array | None = None

    @property
    def removed(self) -> Array:
        """The zeros that left the equation, and so are poles of the filter."""
        return self.values[:0] if self.remaining is None else self.values[self.sides != UNSTABLE]

    @property
    def on_boundary(self) -> Array:
        """The zeros on the stability boundary."""
        return self.values[self.sides == BOUNDARY]


NO_ZEROS = Zeros(np.zeros(0, complex), np.zeros(0, int))


class Core(NamedTuple):
    """The core `system`, its `zeros`, the system `reduced` without them, and its solution."""

    system: System
    zeros: Zeros
    reduced: System
    regular: RegularSolution

    def widen(self, rows: Array) -> Array:
        """Columns that are states of the reduced system, as states of the core."""
        return rows if self.zeros.remaining is None else self.zeros.remaining @ rows

    def continuous_solution(self) -> tuple[Array, Array, Array]:
        """P, and K and root of the outer factor."""
        B1, _, root = split_noise(self.system.B, self.system.D)
        K = self.regular.L @ root
        if self.zeros.remaining is not None:
            K = B1 + self.widen(K - self.zeros.remaining.T @ B1)
        return self.widen(self.widen(self.regular.P).T), K, root


def solve_core(
    system: System, tol: float, method: str | None, scale: float, error: float, like: Core | None
) -> Core:
    """Solve the equation of a system whose D has full row rank. See `find_zeros` for the rest.

    `like` is the solved core of nearly the same system, if there is one.
    """
    if system.order >= DOUBLING_ORDER:
        guess = like.regular.P if like and like.reduced.order == system.order else None
        # A closed loop that proves stable shows that no zero had to be taken out.
        if regular := solve_by_doubling(Equation.of(system), method, guess):
            return Core(system, NO_ZEROS, system, regular)
        method = method or "slycot"
    zeros = find_zeros(system, tol, scale, error)
    reduced = system if zeros.remaining is None else system.project(zeros.remaining)
    return Core(system, zeros, reduced, solve_detectable(reduced, method))


def find_zeros(core: System, tol: float, scale: float, error: float) -> Zeros:
    """The zeros of a core whose entries were of size `scale` and have this relative `error`."""
    n, discrete = core.order, core.discrete
    if not n:
        return NO_ZEROS
    B1, B2, D1 = split_noise(core.B, core.D)
    Gamma = core.A - B1 @ solve(D1, core.C)
    noise = error * max(scale, float(np.abs(Gamma).sum(axis=0).max()))
    threshold = max(tol * scale, noise / 10)
    basis, reached = reachable_basis(Gamma, B2, threshold)
    if B2.shape[1] < reached:
        # A long staircase can miss a zero, and one on the boundary must not stay.
        others, undriven = _split_boundary_zeros(Gamma, B2, threshold, noise, discrete)
        if undriven.size:
            rotation, reached = reachable_basis(others.T @ Gamma @ others, others.T @ B2, threshold)
            basis = np.hstack([others @ rotation, undriven])
    if reached == n:
        return NO_ZEROS
    rest = basis[:, reached:]
    schur = clustered_schur(rest.T @ Gamma @ rest, discrete, noise)
    unstable = schur.sides == UNSTABLE
    # Stable zeros do no harm in the equation, but a basis taken from a huge Gamma would.
    huge = largest(Gamma) > SAFE_AMPLIFICATION * scale
    if unstable.all() or (huge and BOUNDARY not in schur.sides):
        return Zeros(schur.eigenvalues, schur.sides)
    growing = rest @ schur.basis(unstable)[:, : np.count_nonzero(unstable)]
    return Zeros(schur.eigenvalues, schur.sides, np.hstack([basis[:, :reached], growing]))


def _split_boundary_zeros(
    Gamma: Array, B2: Array, threshold: float, noise: float, discrete: bool
) -> tuple[Array, Array]:
    """Orthonormal bases of all else, and of the left boundary modes that B2 does not drive."""
    vectors, count = _boundary_first(Gamma, discrete, noise)
    modes = vectors[:, :count]
    if not count:
        return vectors, modes
    A, B, doubtful = modes.T @ Gamma @ modes, modes.T @ B2, DOUBTFUL_COUPLING * threshold
    rotation, driven = reachable_basis(A, B, threshold)
    if driven and reachable_basis(A, B, doubtful)[1] < driven:
        # Poles next to the boundary ones make these modes, and so B, sensitive to rounding.
        def projected_noise(moved: Array) -> Array:
            span = _boundary_first(moved, discrete, noise)[0][:, :count]
            return span @ (span.T @ B2)

        error = np.linalg.norm(movement(projected_noise, [Gamma], modes @ B))
        rotation, driven = reachable_basis(A, B, np.clip(4 * error, threshold, doubtful))
    modes = modes @ rotation
    return np.hstack([vectors[:, count:], modes[:, :driven]]), modes[:, driven:]


def _boundary_first(A: Array, discrete: bool, noise: float) -> tuple[Array, int]:
    """An orthogonal matrix, and how many of its first columns are A's left boundary modes."""
    schur = clustered_schur(A.T, discrete, noise)
    boundary = schur.sides == BOUNDARY
    return schur.basis(boundary), int(np.count_nonzero(boundary))
