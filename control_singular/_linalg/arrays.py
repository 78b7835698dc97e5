"""The array type, and small operations that are called often enough for overhead to count."""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array = NDArray[Any]

_DOUBLE = np.dtype(float)
EPS = float(np.finfo(float).eps)


def symmetric(matrix: Array) -> Array:
    """The symmetric part."""
    return (matrix + matrix.T) / 2


def largest(matrix: Array, *others: Array) -> float:
    """The largest magnitude of any entry, or 0 if there is none."""
    if others:
        return max(largest(matrix), *map(largest, others))
    if 0 < matrix.size < 1000 and matrix.ndim == 2 and matrix.dtype is _DOUBLE:
        return lapack.dlange("M", matrix.T)  # a fifth of NumPy's overhead
    return float(np.abs(matrix).max(initial=0.0))


def solve(matrix: Array, right: Array) -> Array:
    """`numpy.linalg.solve` for real matrices, with less overhead where they are small."""
    if not 0 < right.size < 1000:
        return np.linalg.solve(matrix, right)
    *_, solution, singular = lapack.dgesv(matrix, right)
    if singular:
        raise np.linalg.LinAlgError("a matrix is singular")
    return solution


def instability(eigenvalues: Array, discrete: bool) -> Array:
    """Signed distance from the stability boundary: negative inside, positive outside."""
    return np.abs(eigenvalues) - 1 if discrete else np.real(eigenvalues)


def power_of_two(sizes: Array | float) -> Array:
    """The power of two in (size / 2, size], or 1 for a size of 0."""
    if isinstance(sizes, float):  # a tenth of NumPy's overhead
        return cast(Array, math.ldexp(1.0, math.frexp(sizes)[1] - int(sizes > 0)))
    return np.ldexp(1.0, np.frexp(sizes)[1] - (sizes > 0))
