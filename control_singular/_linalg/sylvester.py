"""Sylvester equations, by the method of Bartels and Stewart (1972)."""

import numpy as np
import scipy.linalg

from .arrays import Array


def complex_schur(A: Array) -> tuple[Array, Array]:
    """Triangular T and unitary Z with A = Z T Z^H. A real Schur form keeps its blocks."""
    return scipy.linalg.rsf2csf(*scipy.linalg.schur(A), check_finite=False)


def sylvester(A: Array | tuple[Array, Array], B: Array, C: Array, discrete: bool = False) -> Array:
    """Real X with A X B - X + C = 0 (discrete) or A X + X B + C = 0 (continuous).

    A caller that has the `complex_schur` form of A passes that instead. SLICOT's solvers would
    reduce A again, which for a small B is nearly all of the work.
    """
    if not C.any():
        return C
    (T, Z), (S, W) = A if isinstance(A, tuple) else complex_schur(A), complex_schur(B)
    X, diagonal = -(C.T @ Z).conj().T @ W, np.diag_indices(len(T))
    for j in range(len(S)):
        known = X[:, :j] @ S[:j, j]
        shifted = S[j, j] * T if discrete else T.copy()
        shifted[diagonal] += -1 if discrete else S[j, j]
        column = X[:, j] - (T @ known if discrete else known)
        X[:, j] = scipy.linalg.solve_triangular(shifted, column, check_finite=False)
    return (Z @ X @ W.conj().T).real
