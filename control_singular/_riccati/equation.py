"""The regular Riccati equation, in filter form."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigvals

from .._linalg.arrays import Array, frobenius, inverse, largest, solve, symmetric
from .._linalg.twofold import Twofold, rounded
from .._systems.scaling import Units
from .._systems.system import System


def split_noise(B: Array, D: Array) -> tuple[Array, Array, Array]:
    """B1, B2 and D1: the noise rotated so that D = [D1 0], with D1 square."""
    rotation, triangle = np.linalg.qr(D.T, mode="complete")
    r, B = len(D), B @ rotation
    return B[:, :r], B[:, r:], triangle[:r].T


class Equation(NamedTuple):
    """P is the covariance of the error e' = (A - L C) e + w - L v, for the best gain L at P.

    `weights` = [[Q, S], [S', R]] is the covariance of [w; v], and may be indefinite. `factor`,
    where known, is [B; D] with `weights` = [B; D] [B; D]'. Where there is an invertible `E`,
    it multiplies e'; only the gain, the poles and Newton's method take such an equation.
    """

    A: Array
    C: Array
    weights: Array
    discrete: bool
    factor: Array | None = None
    E: Array | None = None

    @staticmethod
    def of(system: System) -> "Equation":
        """The equation of the Kalman filter for a system driven by unit noise."""
        factor = np.concatenate([system.B, system.D])
        return Equation(system.A, system.C, factor @ factor.T, system.discrete, factor)

    def blocks(self) -> tuple[Array, Array, Array]:
        """Q, S and R."""
        n = len(self.A)
        return self.weights[:n, :n], self.weights[:n, n:], self.weights[n:, n:]

    def levels(self) -> Array:
        """The sizes of the noises in w and v."""
        return np.sqrt(np.abs(self.weights.diagonal()))

    def with_levels(self) -> System:
        """The plant with one noise, whose levels are the sizes of the weights."""
        levels, n = self.levels()[:, None], len(self.A)
        return System(self.A, levels[:n], self.C, levels[n:], self.discrete)

    def scaled(self, units: Units) -> "Equation":
        """The equation in these units."""
        A, C, weights, discrete, factor, _ = self
        levels = np.concatenate([units.rate * units.states, units.outputs])[:, None]
        pair, n = np.concatenate([A, C]) * units.states / levels, len(A)
        factor = None if factor is None else factor / levels
        return Equation(pair[:n], pair[n:], weights / (levels * levels.T), discrete, factor)

    def without_cross_term(self, condition: float | None = None) -> tuple[Array, Array, Array]:
        """The equivalent A - S inv(R) C, then inv(R), then Q - S inv(R) S'.

        Raises `LinAlgError` if R is singular, or so small beside the weights as `condition` says.
        """
        (Q, S, R), n = self.blocks(), len(self.A)
        W = inverse(R)
        if condition and not largest(W) * largest(self.weights) < condition:
            raise np.linalg.LinAlgError("R is not safe to invert")
        if not frobenius(S):
            return self.A, W, Q
        if self.factor is None:
            gain = solve(R, S.T).T
            return self.A - gain @ self.C, W, symmetric(Q - gain @ S.T)
        # The factor still holds what the subtraction would lose.
        B1, B2, D1 = split_noise(self.factor[:n], self.factor[n:])
        return self.A - B1 @ solve(D1, self.C), W, B2 @ B2.T

    def dissipation(self, P: Array) -> tuple[Array, Array, Array]:
        """M11, M12 and M22 at P. The Riccati equation is M11 = M12 inv(M22) M12'."""
        (Q, S, R), AP, CP = self.blocks(), self.A @ P, self.C @ P
        if self.discrete:
            return Q + AP @ self.A.T - P, S + AP @ self.C.T, R + CP @ self.C.T
        return Q + AP + AP.T, S + CP.T, R

    def gain(self, P: Array | Twofold) -> Array:
        """The best gain at P."""
        n, cross = len(self.A), P.dot(self.C.T)
        S, R = self.weights[:n, n:], self.weights[n:, n:]
        if self.discrete:
            cross, R = cross.T.dot(self.A.T).T, rounded(cross.T.dot(self.C.T) + R)
        elif self.E is not None:
            cross = self.E @ cross
        return solve(R, rounded(cross + S).T).T

    def poles(self, L: Array) -> Array:
        """The poles of the error with the gain L."""
        F = self.A - L @ self.C
        return np.linalg.eigvals(F).astype(complex) if self.E is None else eigvals(F, self.E)

    def residual(self, P: Array | Twofold, L: Array) -> Array:
        """The residual of P in the Lyapunov equation of the gain L, in the precision of P.

        With K = [I, -L], the loop is F = K [A; C], and each term ends in K'. Applying that last
        keeps the rounding of a large L C away from P.
        """
        (A, C, weights, discrete, factor, E), n = self, len(L)
        gain: Any = Twofold.of(L) if isinstance(P, Twofold) else L.astype(P.dtype, copy=False)
        held: Any = P if E is None else E @ P
        # Unlike A P A' in the Riccati equation, F P A' has no large terms that cancel.
        terms = (A - gain.dot(C)).dot(P) if discrete else held + held
        terms = terms.dot(np.concatenate((A, C)).T)
        if factor is None:
            terms += weights[:n] - gain.dot(weights[n:])
        else:
            terms += (factor[:n] - gain.dot(factor[n:])).dot(factor.T)
        terms = terms[:, :n] - terms[:, n:].dot(gain.T)
        if discrete:
            terms -= P if E is None else held @ E.T
        return rounded(terms + terms.T).astype(float, copy=False) / 2
