"""Large positive definite matrices, factored and inverted at the speed of matrix products.

NumPy has no triangular solve, and SciPy's would make the threads of two BLAS take turns, which
costs more than it saves. So SciPy gets only blocks that are too small for its threads.
"""

import numpy as np
from scipy.linalg import lapack

from .arrays import Array

_BLOCK = 32


class Cholesky:
    """The factor T of M = T T', in the place of M. Raises `LinAlgError` unless M is definite."""

    def __init__(self, M: Array) -> None:
        # Above the diagonal blocks comes T', and below it the rows of a forward substitution.
        self._rows = M
        for i, j in self._blocks():
            above = M[:i, i:j].T
            left = M[i:j, i:] - above @ M[:i, i:]
            triangle, indefinite = lapack.dpotrf(left[:, : j - i], lower=True)
            if indefinite:
                raise np.linalg.LinAlgError("a matrix is not positive definite")
            M[i:j, i:j] = inverse = lapack.dtrtri(triangle, lower=True)[0]
            np.matmul(inverse, left[:, j - i :], out=M[i:j, j:])
            np.matmul(-inverse, above, out=M[i:j, :i])

    @property
    def log_determinant(self) -> float:
        """That of M."""
        return -2 * float(np.log(self._rows.diagonal()).sum())

    def whiten(self, X: Array, lower: bool = False) -> Array:
        """inv(T) X, in the place of X, which may be known to be `lower` triangular."""
        for i, j in self._blocks():
            columns = slice(j if lower else None)
            X[i:j, columns] = self._rows[i:j, :j] @ X[:j, columns]
        return X

    def _blocks(self) -> list[tuple[int, int]]:
        n = len(self._rows)
        return [(i, min(n, i + _BLOCK)) for i in range(0, n, _BLOCK)]


def definite_inverse(M: Array) -> tuple[Array, float]:
    """The inverse of M and the logarithm of its determinant, if M is positive definite."""
    if np.count_nonzero(M) == len(M) and (M.diagonal() > 0).all():
        return np.diag(1 / M.diagonal()), float(np.log(M.diagonal()).sum())
    factor = Cholesky(M.copy())
    root = factor.whiten(np.eye(len(M)), lower=True)
    return root.T @ root, factor.log_determinant
