"""Products, solves and orthogonal bases in which what cancels comes out exactly zero.

A reduction hands its result to solvers that choose units of their own. A sensor, a noise or a
feedthrough that cancels must reach them as zero: left as rounding, it would pass for a signal in
odd units.
"""

import numpy as np
from scipy.linalg import lu, qr, solve_triangular

from .arrays import Array
from .rank import RankDecisions

# A sum below this fraction of `tol`, relative to its terms, has cancelled. It is less than 1 so
# that what a rank decision would call close is still there to be noticed.
CANCELLATION = 0.1


def swept(rows: Array, tol: float) -> Array:
    """`rows` without the entries that are only rounding beside the rest of their row."""
    return np.where(np.abs(rows) > CANCELLATION * tol * _lengths(rows), rows, 0.0)


def combine(weights: Array, rows: Array, tol: float, plus: Array | float = 0.0) -> Array:
    """``weights @ rows + plus``, with exact zeros where the terms cancel."""
    result = weights @ rows + plus
    terms = _lengths(weights) * np.sqrt((weights != 0) @ rows**2)
    return np.where(np.abs(result) > CANCELLATION * tol * terms, result, 0.0)


def substitute(rows: Array, basis: Array, tol: float) -> Array:
    """``rows @ basis``, with exact zeros where the terms cancel."""
    return combine(basis.T, rows.T, tol).T


def multiply_cleanly(left: Array, right: Array, tol: float) -> Array:
    """``left @ right`` in any units: an entry is zero only where its own terms cancel."""
    result = left @ right
    return np.where(np.abs(result) > CANCELLATION * tol * np.abs(left) @ np.abs(right), result, 0)


def solve_cleanly(matrix: Array, right: Array, tol: float) -> Array:
    """``inv(matrix) @ right``, with exact zeros where the terms of the elimination cancel."""
    if not right.size:
        return right
    rows, lower, upper = lu(matrix, p_indices=True, check_finite=False)
    both = np.hstack([right, np.eye(len(matrix))])[np.argsort(rows)]
    both = solve_triangular(upper, solve_triangular(lower, both, lower=True), check_finite=False)
    solution, inverse = np.split(both, [right.shape[1]], axis=1)
    sizes = np.abs(solution)
    terms = np.abs(inverse) @ (np.abs(lower[rows]) @ (np.abs(upper) @ sizes))
    # With an ill-conditioned matrix, that bound alone would take in entries that matter.
    return np.where(sizes > CANCELLATION * tol * np.minimum(terms, sizes.max(axis=0)), solution, 0)


def independent_columns(matrix: Array, count: int) -> Array:
    """Positions of so many columns that are farthest from dependent; among equals, the first."""
    if count in (0, matrix.shape[1]):
        return np.arange(count)
    return np.sort(qr(matrix, mode="r", pivoting=True)[1][:count])


def pivot_columns(matrix: Array) -> tuple[Array, Array]:
    """Positions of well-conditioned columns of a matrix of full row rank, and of the others.

    Among equals, the last columns are chosen.
    """
    rank, columns = matrix.shape
    chosen = np.zeros(columns, bool)
    chosen[columns - 1 - independent_columns(matrix[:, ::-1], rank)] = True
    return np.flatnonzero(chosen), np.flatnonzero(~chosen)


def split_rows(matrix: Array, decisions: RankDecisions, scale: float = 1.0) -> tuple[Array, Array]:
    """The rows of an orthogonal matrix: those that compress `matrix`, and those that annul it.

    Rows of `matrix` that take part in no dependence pass unchanged.
    """
    live = matrix.any(axis=1)
    block = matrix[live][:, matrix.any(axis=0)]
    directions, strengths, _ = np.linalg.svd(block, full_matrices=len(block) > block.shape[1])
    dependent = directions[:, decisions.rank(strengths, scale) :].T
    identity = np.eye(len(matrix))
    dependent = np.concatenate([swept(dependent, decisions.tol) @ identity[live], identity[~live]])
    return kernel_of(dependent, decisions.tol), dependent


def right_inverse(matrix: Array, kernel: Array, tol: float) -> Array:
    """The pseudo-inverse of a matrix of full row rank, given rows that span its kernel."""
    return swept(np.linalg.inv(np.concatenate([matrix, kernel]))[:, : len(matrix)], tol)


def kernel_of(matrix: Array, tol: float) -> Array:
    """Orthonormal rows that span the kernel of a matrix that is known to have full row rank."""
    involved = matrix.any(axis=0)
    rotation = np.linalg.qr(matrix[:, involved].T, mode="complete")[0]
    identity = np.eye(matrix.shape[1])
    inside = swept(rotation[:, len(matrix) :].T, tol) @ identity[involved]
    return np.concatenate([identity[~involved], inside])


def evened(matrix: Array) -> Array:
    """`matrix` with columns of unit length, which has the same dependent rows."""
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(lengths > 0, lengths, 1.0)


def _lengths(rows: Array) -> Array:
    return np.linalg.norm(rows, axis=1, keepdims=True)
