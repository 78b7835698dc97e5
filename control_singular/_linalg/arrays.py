"""The array type, and small operations that are called often enough for overhead to count."""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

Array = NDArray[Any]

# With fewer entries than this, the cost of a call counts for more than that of the arithmetic.
SMALL = 1000

DOUBLE = np.dtype(float)
EPS = float(np.finfo(float).eps)
# Eleven more bits where the processor has them. A wider long double is emulated, and far too slow.
EXTENDED = np.dtype(np.longdouble if np.finfo(np.longdouble).nmant == 63 else float)


def symmetric(matrix: Array) -> Array:
    """The symmetric part."""
    return (matrix + matrix.T) / 2


def largest(matrix: Array, *others: Array) -> float:
    """The largest magnitude of any entry, or 0 if there is none."""
    if others:
        return max(largest(matrix), *map(largest, others))
    if 0 < matrix.size < SMALL and matrix.ndim == 2 and matrix.dtype is DOUBLE:
        return lapack.dlange("M", matrix.T)  # a fifth of NumPy's overhead
    return float(np.abs(matrix).max(initial=0.0))


def frobenius(matrix: Array) -> float:
    """The Frobenius norm of doubles, at a third of the overhead of `largest`. It keeps NaN."""
    return blas.dnrm2(matrix.ravel("K")) if matrix.size else 0.0


def solve(matrix: Array, right: Array) -> Array:
    """`numpy.linalg.solve` for real matrices, with less overhead where they are small."""
    if not 0 < right.size < SMALL:
        return np.linalg.solve(matrix, right)
    _, _, solution, singular = lapack.dgesv(matrix, right)
    if singular:
        raise np.linalg.LinAlgError("a matrix is singular")
    return solution


def inverse(matrix: Array) -> Array:
    """`numpy.linalg.inv` for real matrices, with less overhead where they are small."""
    if not 0 < matrix.size < SMALL:
        return np.linalg.inv(matrix)
    factors, pivots, singular = lapack.dgetrf(matrix)
    if singular:
        raise np.linalg.LinAlgError("a matrix is singular")
    return lapack.dgetri(factors, pivots)[0]


def instability(eigenvalues: Array, discrete: bool) -> Array:
    """Signed distance from the stability boundary: negative inside, positive outside."""
    return np.abs(eigenvalues) - 1 if discrete else np.real(eigenvalues)


def power_of_two(sizes: Array | float) -> Array:
    """The power of two in (size / 2, size], or 1 for a size of 0."""
    if isinstance(sizes, float):  # a tenth of NumPy's overhead
        return cast(Array, math.ldexp(1.0, math.frexp(sizes)[1] - int(sizes > 0)))
    return np.ldexp(1.0, np.frexp(sizes)[1] - (sizes > 0))
