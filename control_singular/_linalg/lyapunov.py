"""A closed loop e' = F e + N w in Schur form: its poles, and the covariance that it settles at."""

import numpy as np
from scipy.linalg import lapack

from .arrays import EPS, Array, instability, largest
from .slicot import lyapunov, lyapunov_factor
from .square_root import accumulated, triangular
from .tolerances import NEGLIGIBLE_COUPLING


class ClosedLoop:
    """The matrix F, balanced and in Schur form, for solving several Lyapunov equations.

    `boundary` lists poles that are expected on the stability boundary, where no noise may reach.
    The poles nearest to them become `marginal`, and equations are solved for the other `poles`.
    """

    def __init__(self, F: Array, discrete: bool, boundary: Array | None = None) -> None:
        self.discrete = discrete
        self._units, self._T, self._Z, self.poles = _balanced_schur(F, discrete)
        self.marginal = self.poles[:0]
        if boundary is not None and len(boundary):
            self._set_aside(boundary)

    @property
    def margin(self) -> float:
        """How far `poles` stay inside the stability boundary."""
        return -float(instability(self.poles, self.discrete).max(initial=-np.inf))

    def solve(self, Q: Array) -> Array:
        """The covariance of e, where N N' = Q. Q may be indefinite, and F unstable."""
        units, Z = self._units * self._units.T, self._Z
        if len(self.marginal):
            return (
                Z @ lyapunov(self._T, Z.T @ (Q / units) @ Z, self.discrete, Z.T @ Z) @ Z.T * units
            )
        return lyapunov(self._T, Q / units, self.discrete, Z) * units

    def factor(self, N: Array) -> Array:
        """A factor of the covariance of e, accurate in its small directions too."""
        if not self.margin > 0:
            raise np.linalg.LinAlgError("the closed loop is not stable")
        N = triangular(self._Z.T @ (N / self._units))
        if self.discrete:
            S = accumulated(self._T, N, -8 * np.log(EPS) / self.margin + len(N))[0]
        else:
            S = lyapunov_factor(self._T, N)
        return self._units * (self._Z @ S)

    def _set_aside(self, boundary: Array) -> None:
        others = np.ones(len(self.poles), bool)
        for point in boundary:
            others[np.where(others, np.abs(self.poles - point), np.inf).argmin()] = False
        T, Z, real, imaginary, count, *_, failed = lapack.dtrsen(others, self._T, self._Z, job="N")
        if failed or count + len(boundary) != len(T):
            raise np.linalg.LinAlgError("the poles on the boundary cannot be told from the others")
        self._T, self._Z = T[:count, :count], Z[:, :count]
        self.poles, self.marginal = np.split(real + 1j * imaginary, [count])


def balancing_units(F: Array, discrete: bool) -> Array:
    """Units of the states in which the eigenvalues of F are least sensitive to rounding."""
    # Sampled fast, F is near I, which must not drown the rest.
    sizes = np.abs(F - np.eye(len(F)) if discrete else F)
    peak = largest(sizes)
    if not peak < np.inf:
        raise np.linalg.LinAlgError("the computation overflowed")
    # Without a floor, rounding in a nearly triangular F would set the units.
    return lapack.dgebal(sizes + NEGLIGIBLE_COUPLING * min(peak, 1.0), scale=1)[3]


def _balanced_schur(F: Array, discrete: bool) -> tuple[Array, Array, Array, Array]:
    """A column of units, T and Z with F = Z T Z' in those units, and the eigenvalues."""
    if not len(F):
        return np.ones((0, 1)), F, F, np.zeros(0, complex)
    units, shift = balancing_units(F, discrete)[:, None], np.eye(len(F)) if discrete else 0.0
    T, _, real, imaginary, Z, _, failed = lapack.dgees(
        lambda *_: 0, (F - shift) * (units.T / units), lwork=64 * len(F)
    )
    if failed:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return units, T + shift, Z, (real + discrete) + 1j * imaginary
