"""Matrices of long decimals, for what neither double precision nor `Twofold` can settle.

They are NumPy arrays of objects, a thousand times slower than doubles. So they only judge designs
that are too sensitive to judge otherwise, and only small ones.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Context, Decimal, DecimalException, localcontext

import numpy as np

from .arrays import Array

# A Lyapunov equation of this order takes about a second.
LONGEST_ORDER = 32
# A loop whose powers outlast 2**52 steps has a pole within rounding of the boundary.
_MOST_DOUBLINGS = 52
# Powers below this have died out. Above the reciprocal, their squares leave too few digits.
_DIED_OUT = Decimal("1e-35")


@contextmanager
def long_arithmetic(order: int, digits: int = 95) -> Iterator[None]:
    """The context for these functions. Raises `LinAlgError` if they fail, or would be slow."""
    if order > LONGEST_ORDER:
        raise np.linalg.LinAlgError("the order is too large for long arithmetic")
    try:
        with localcontext(Context(prec=digits)):
            yield
    except DecimalException:
        raise np.linalg.LinAlgError("a matrix is singular") from None


def long(matrix: Array) -> Array:
    """The matrix as decimals, exactly. ``astype(float)`` is the way back."""
    return np.vectorize(Decimal, otypes=[object])(matrix)


def long_solve(matrix: Array, right: Array) -> Array:
    """``inv(matrix) @ right``, by elimination with row pivoting."""
    n, both = len(matrix), long(np.hstack([matrix, right]))
    for k in range(n):
        pivot = k + int(np.abs(both[k:, k]).argmax())
        both[[k, pivot]] = both[[pivot, k]]
        both[k, k:] /= both[k, k]
        others = np.flatnonzero((both[:, k] != 0) & (np.arange(n) != k))
        both[others, k:] -= np.outer(both[others, k], both[k, k:])
    return both[:, n:]


def long_cholesky(matrix: Array) -> Array:
    """The lower triangular factor of a positive definite matrix."""
    lower = 0 * matrix
    for k in range(len(matrix)):
        column = matrix[k:, k] - lower[k:, :k] @ lower[k, :k]
        lower[k:, k] = column / column[0].sqrt()
    return lower


def long_covariance(F: Array, N: Array, discrete: bool) -> Array:
    """The covariance of e' = F e + N w, by doubling. Raises `LinAlgError` unless F is stable."""
    if not discrete:
        F, N, _, _ = _cayley(F, N, F[:0], N[:0])
    X = N @ N.T
    for _ in range(_MOST_DOUBLINGS):
        if _has_died_out(F):
            return X
        X, F = X + F @ X @ F.T, F @ F
    raise np.linalg.LinAlgError("the closed loop is not stable")


def long_riccati(A: Array, B: Array, C: Array, D: Array, discrete: bool) -> Array:
    """The least error covariance for unit noise through B and D, with D of full row rank."""
    if not discrete:
        A, B, C, D = _cayley(A, B, C, D)
    weighted, identity = long_solve(D @ D.T, np.hstack([C, D])), np.eye(len(A), dtype=object)
    F, N = np.split(np.hstack([A, B]) - B @ D.T @ weighted, [len(A)], axis=1)
    G, P = C.T @ weighted[:, : len(A)], N @ N.T
    for _ in range(_MOST_DOUBLINGS):
        inverse = long_solve(identity + P @ G, identity)
        forward = F @ inverse
        change = forward @ P @ F.T
        P, G, F = P + change, G + F.T @ (G @ inverse) @ F, forward @ F
        if np.abs(F).max(initial=0) < _DIED_OUT:
            return P
    # With a zero on the boundary, the steps only halve.
    if np.abs(change).max() < Decimal("1e-9") * np.abs(P).max():
        return P
    raise np.linalg.LinAlgError("doubling did not converge")


def _has_died_out(power: Array) -> bool:
    size = np.abs(power).max(initial=0)
    if size * _DIED_OUT > 1:
        raise np.linalg.LinAlgError("the closed loop is not stable")
    return bool(size < _DIED_OUT)


def _cayley(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, Array, Array]:
    """The discrete system that has the same covariances as this continuous one."""
    speeds = np.abs(np.linalg.eigvals(A.astype(float)))
    # An odd factor keeps the shift off the poles.
    shift = Decimal(1.0113 * (float(np.median(speeds)) or 1.0))
    identity, root = np.eye(len(A), dtype=object), (2 * shift).sqrt()
    inverse = long_solve(shift * identity - A, identity)
    return (
        2 * shift * inverse - identity,
        root * inverse @ B,
        root * C @ inverse,
        D + C @ inverse @ B,
    )
