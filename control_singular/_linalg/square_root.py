"""Covariances held as factors, P = F F', and the square-root filter step on them.

A step is `propagate`, `condition`, `triangular`. Where a noise level is 1e-8 of the others, its
variance drowns in the rounding of P, but the level itself still shows in F.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from .arrays import Array, largest, symmetric

# A row of a factor that is this short, beside the others, gets no pivot in its normal form.
CLEAR_PIVOT = 1e-8


def propagate(A: Array, B: Array, F: Array) -> Array:
    """A factor of the covariance of A x + B w, where x has the factor F."""
    return np.concatenate([A @ F, B], axis=1)


def condition(target: Array, given: Array) -> tuple[Array, Array]:
    """Regress ``target @ w`` on ``given @ w``, for unit noise w and `given` of full row rank.

    Returns the coefficient and a factor of the covariance that is left.
    """
    if not len(given):
        return np.zeros((len(target), 0)), target
    directions, triangle = np.linalg.qr(given.T)
    explained = target @ directions
    return np.linalg.solve(triangle, explained.T).T, target - explained @ directions.T


def square_root(matrix: Array) -> Array:
    """F with F F' = `matrix`, for a computed matrix that is semidefinite up to rounding."""
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        eigenvalues, vectors = np.linalg.eigh(symmetric(matrix))
    positive = eigenvalues > 0
    return vectors[:, positive] * np.sqrt(eigenvalues[positive])


def row_norms(matrix: Array) -> Array:
    """The standard deviations that a covariance factor stands for."""
    return np.sqrt(np.einsum("ij,ij->i", matrix, matrix))


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Square U, the singular values and square V, for a matrix of any shape."""
    if not matrix.size:
        return np.eye(matrix.shape[0]), np.zeros(0), np.eye(matrix.shape[1])
    U, values, Vt, _ = lapack.dgesvd(matrix)
    return U, values, Vt.T


@lru_cache(maxsize=16)
def upper(rows: int, columns: int) -> Array:
    """Ones on and above the diagonal. Multiplying by them is much faster than `numpy.triu`."""
    return np.asfortranarray(np.triu(np.ones((rows, columns))))


def triangular(factor: Array) -> Array:
    """A lower trapezoidal factor of the same covariance, with no more columns than rows."""
    if not factor.size:
        return factor[:, :0]
    rank = min(factor.shape)
    return (lapack.dgeqrf(factor.T)[0][:rank] * upper(rank, len(factor))).T


def rotation(factor: Array) -> Array:
    """The orthogonal Q with ``factor @ Q = [triangular(factor), 0]``."""
    if not factor.size:
        return np.eye(factor.shape[1])
    reflectors, tau, _, _ = lapack.dgeqrf(factor.T)
    return reflected(reflectors, tau, factor.shape[1])


def reflected(reflectors: Array, tau: Array, rows: int) -> Array:
    """The first rows of the square Q of a LAPACK QR factorization."""
    identity = np.eye(len(reflectors), rows, order="F")
    work = 64 * rows + 4160
    return lapack.dormqr("L", "T", reflectors[:, : len(tau)], tau, identity, work, 1)[0].T


def graded_triangular(factor: Array) -> Array:
    """`triangular`, accurate also where the columns differ in size by many decades."""
    order = np.argsort(-np.abs(factor).max(axis=0, initial=0.0), kind="stable")
    return triangular(factor[:, order])


def log_volume(diagonal: Array) -> float:
    """The logarithm of the determinant of a triangular factor with this diagonal."""
    return float(np.log(np.maximum(np.abs(diagonal), np.finfo(float).tiny)).sum())


def accumulated(A: Array, B: Array, steps: float) -> tuple[Array, Array]:
    """A factor of the covariance that x' = A x + B w builds up in at least so many steps.

    The horizon doubles each round. The power of A that belongs to it is returned too.
    """
    factor, horizon = triangular(B), 1
    while horizon < steps and A.any():
        factor = triangular(np.concatenate([factor, A @ factor], axis=1))
        A, horizon = A @ A, 2 * horizon
    return factor, A


def triangularizing(factor: Array) -> Array:
    """Orthogonal Q that brings the scaled `factor` to lower echelon form with positive pivots."""
    rest = factor.copy()
    pivots: list[int] = []
    threshold = CLEAR_PIVOT * largest(factor)
    for index, row in enumerate(rest):
        length = np.linalg.norm(row)
        if length > threshold and len(pivots) < len(row):
            pivots.append(index)
            direction = row / length
            rest -= np.outer(rest @ direction, direction)
    rotation, triangle = np.linalg.qr(factor[pivots].T, mode="complete")
    rotation[:, : len(pivots)] *= np.sign(triangle.diagonal())
    return rotation
