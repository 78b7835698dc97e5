"""A state-space system as plain arrays."""

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array


class System(NamedTuple):
    """x' = A x + B w, y = C x + D w. Any dimension may be zero."""

    A: Array
    B: Array
    C: Array
    D: Array
    discrete: bool

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def T(self) -> "System":
        """The transposed system, which turns control into filtering."""
        return System(self.A.T, self.C.T, self.B.T, self.D.T, self.discrete)

    def project(self, basis: Array) -> "System":
        """The system in the coordinates given by the orthonormal columns of `basis`."""
        return self._replace(A=basis.T @ self.A @ basis, B=basis.T @ self.B, C=self.C @ basis)

    def at(self, point: complex) -> Array:
        """The transfer matrix at one point."""
        return self.D + self.C @ np.linalg.solve(point * np.eye(self.order) - self.A, self.B)
