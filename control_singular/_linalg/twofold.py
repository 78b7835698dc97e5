"""Matrix arithmetic with about six more digits than double precision, at the speed of BLAS."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array


@dataclass(frozen=True)
class Twofold:
    """The unevaluated sum ``high + low`` of two matrices, the second much the smaller."""

    high: Array
    low: Array

    # Makes NumPy hand ``array @ Twofold`` to this class.
    __array_ufunc__ = None

    @staticmethod
    def of(matrix: "Array | Twofold") -> "Twofold":
        """The matrix itself, exactly."""
        return matrix if isinstance(matrix, Twofold) else Twofold(matrix, np.zeros_like(matrix))

    @property
    def T(self) -> "Twofold":
        """The transpose."""
        return Twofold(self.high.T, self.low.T)

    def __getitem__(self, index: Any) -> "Twofold":
        return Twofold(self.high[index], self.low[index])

    def __add__(self, other: "Array | Twofold") -> "Twofold":
        other = Twofold.of(other)
        total = self.high + other.high
        part = total - self.high  # Knuth's error-free sum
        lost = (self.high - (total - part)) + (other.high - part)
        return Twofold(total, lost + (self.low + other.low))

    def __sub__(self, other: "Array | Twofold") -> "Twofold":
        other = Twofold.of(other)
        return self + Twofold(-other.high, -other.low)

    def __rsub__(self, other: Array) -> "Twofold":
        return Twofold.of(other) - self

    def __matmul__(self, other: "Array | Twofold") -> "Twofold":
        other = Twofold.of(other)
        # Heads this short multiply and add up with no rounding (Ozaki et al., 2012).
        bits = (52 - self.high.shape[1].bit_length()) // 2
        left, right = _head(self.high, bits, 1), _head(other.high, bits, 0)
        rest = left @ ((other.high - right) + other.low)
        rest += ((self.high - left) + self.low) @ rounded(other)
        exact = left @ right
        total = exact + rest
        return Twofold(total, (exact - total) + rest)

    dot = __matmul__  # which has half the overhead of @ for small arrays

    def __rmatmul__(self, other: Array) -> "Twofold":
        return Twofold.of(other) @ self


def rounded(matrix: Array | Twofold) -> Array:
    """The nearest matrix of doubles."""
    return matrix.high + matrix.low if isinstance(matrix, Twofold) else matrix


def _head(matrix: Array, bits: int, axis: int) -> Array:
    """The matrix rounded to `bits` binary digits of the largest entry along `axis`."""
    exponent = np.frexp(np.abs(matrix).max(axis=axis, keepdims=True, initial=0.0))[1]
    shift = np.ldexp(0.75, exponent + (53 - bits))
    return (matrix + shift) - shift
