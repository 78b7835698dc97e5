"""A state-space system as plain arrays, with or without a matrix E."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg.arrays import Array


@dataclass(frozen=True, slots=True, eq=False)
class System:
    """E x' = A x + B w, y = C x + D w. Any dimension may be zero, and None stands for E = I.

    ``A, B, C, D, discrete = system`` unpacks the standard form. It refuses a system that has an E,
    so an algorithm that does not know of E cannot ignore it.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    discrete: bool
    E: Array | None = None

    def __iter__(self) -> Iterator[Any]:
        if self.E is not None:
            raise TypeError("a system with E must be reduced to standard form first")
        return iter((self.A, self.B, self.C, self.D, self.discrete))

    @property
    def order(self) -> int:
        """The number of states."""
        return self.A.shape[1]

    @property
    def matrices(self) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D, for a caller that takes care of E itself."""
        return self.A, self.B, self.C, self.D

    @property
    def leading(self) -> Array:
        """The matrix that multiplies x': E, or else the identity."""
        return np.eye(self.order) if self.E is None else self.E

    @property
    def T(self) -> "System":
        """The transposed system, which turns control into filtering."""
        E = None if self.E is None else self.E.T
        return System(self.A.T, self.C.T, self.B.T, self.D.T, self.discrete, E)

    def replace(self, **parts: Any) -> "System":
        """A copy with other values for these fields."""
        return System(**{name: getattr(self, name) for name in self.__slots__} | parts)

    def project(self, basis: Array) -> "System":
        """The standard system in the coordinates given by the orthonormal columns of `basis`."""
        A, B, C, D, discrete = self
        return System(basis.T @ A @ basis, basis.T @ B, C @ basis, D, discrete)

    def at(self, point: complex) -> Array:
        """The transfer matrix at one point, by a plain solve."""
        return self.D + self.C @ np.linalg.solve(point * self.leading - self.A, self.B)
