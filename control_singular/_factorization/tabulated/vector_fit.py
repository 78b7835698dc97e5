"""Vector fitting in the variable s^2 (Gustavsen and Semlyen, 1999), as a start for the search.

It solves linear problems, and is exact for exact data.
"""

import numpy as np
from scipy.linalg import block_diag, solve_continuous_are

from ..._linalg.arrays import EPS, Array, symmetric
from ..._linalg.square_root import triangular
from ..._systems.system import System
from .bands import log_grid

# The poles of a vector fit have settled after so many moves, if they ever do.
VECTOR_FIT_MOVES = 6
# The white noise that makes a spectrum of deficient rank definite, relative to its least power.
LEAST_FLOOR = 1e-6


def fractions(sine: Array, cosine: Array, roots: Array) -> Array:
    """A real basis of 1 and the fractions 1 / (s^2 - root^2), with a column for each."""
    sine, cosine = sine[:, None], cosine[:, None]
    fractions = -(cosine**2) / (sine**2 + (roots * cosine) ** 2)
    real = np.where(roots.imag < 0, fractions.imag, fractions.real)
    return np.column_stack([real, np.ones(len(real))])


def moved(roots: Array, weights: Array, grid: Array) -> Array:
    """The stable roots of the combination of `fractions` with these weights."""
    squares = roots**2
    A = np.diag(squares.real)
    upper, lower = (
        np.flatnonzero(side)[np.argsort(np.abs(roots[side]), kind="stable")]
        for side in (roots.imag > 0, roots.imag < 0)
    )
    A[upper, lower], A[lower, upper] = squares[upper].imag, squares[lower].imag
    constant = weights[-1] or EPS
    squares = np.linalg.eigvals(A - np.outer(roots.imag >= 0, weights[:-1] / constant)) + 0j
    # A change of sign on the axis is no spectrum; a real root there keeps the asymptotes.
    moved = -np.sqrt(np.where(squares.imag == 0, np.abs(squares) + np.finfo(float).tiny, squares))
    sizes = np.abs(moved)
    return moved / sizes * sizes.clip(np.exp(grid[0] - 6), np.exp(grid[-1] + 6))


def square_factor(
    sine: Array, cosine: Array, values: Array, deviations: Array, order: int
) -> System:
    """A square W whose spectrum is near the matrices `values`, with A in real modal form.

    Errors count relative to the signals' `deviations`. Raises `LinAlgError` if no W is found.
    """
    weights = 1 / deviations[:, :, None] / deviations[:, None]
    poles = _common_poles(sine, cosine, values, weights, order)
    residues, R = _residues(sine, cosine, values, weights, poles)
    upper = poles.imag >= 0
    residues = np.where(poles.imag > 0, 2, 1)[:, None, None] * residues
    blocks, rows, columns = zip(*map(mode, poles[upper], residues[upper]), strict=True)
    A, G, C = block_diag(*blocks), np.vstack(rows), np.hstack(columns)
    pencil = 1j * sine[:, None, None] * np.eye(order) - cosine[:, None, None] * A
    causal = cosine[:, None, None] * C @ np.linalg.solve(pencil, G)
    lowest = np.linalg.eigvalsh([R, *(causal + causal.conj().mT + R)]).min()
    R = R + (max(-2 * lowest, 0) + LEAST_FLOOR * deviations.min() ** 2) * np.eye(len(R))
    try:
        X = solve_continuous_are(A.T, C.T, np.zeros_like(A), R, s=G, balanced=False)
    except ValueError as error:
        raise np.linalg.LinAlgError(error) from None
    root = np.linalg.cholesky(R)
    return System(A, np.linalg.solve(root, C @ X + G.T).T, C, root, False)


def _residues(
    sine: Array, cosine: Array, values: Array, weights: Array, poles: Array
) -> tuple[Array, Array]:
    """The residues of the spectrum at these stable poles, and its value at infinity."""
    modes, mirrored = (cosine / (k * sine - poles[:, None] * cosine) for k in (1j, -1j))
    # With the negative frequencies too, the residues come out in conjugate pairs.
    basis = np.block([[modes, mirrored], [mirrored, modes], [np.ones(2 * len(sine))]]).T
    found = np.zeros((2 * len(poles) + 1, *values.shape[1:]), complex)
    for i, j in np.ndindex(values.shape[1:]):
        weight, entry = weights[:, i, j], weights[:, i, j] * values[:, i, j]
        rows = basis * np.tile(weight, 2)[:, None]
        sizes = np.linalg.norm(rows, axis=0)
        found[:, i, j] = np.linalg.lstsq(rows / sizes, np.r_[entry, entry.conj()])[0] / sizes
    return found[: len(poles)], symmetric(found[-1].real)


def mode(pole: complex, residue: Array) -> tuple[Array, Array, Array]:
    """A, B and C for the real part of ``residue / (s - pole)``, with a residue cut to rank 1."""
    size = 2 if pole.imag else 1
    left, strengths, right = np.linalg.svd(residue if pole.imag else residue.real)
    c, b = np.sqrt(strengths[0]) * left[:, 0], np.sqrt(strengths[0]) * right[0]
    A = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])[:size, :size]
    return A, np.array([b.real, b.imag])[:size], np.array([c.real, -c.imag])[:size].T


def _common_poles(sine: Array, cosine: Array, values: Array, weights: Array, order: int) -> Array:
    """The stable poles that all entries share. Their real parts are even, and the others odd."""
    grid, (i, j) = log_grid(sine, cosine), np.triu_indices(values.shape[1])
    frequencies = np.divide(sine, cosine, out=np.zeros(len(sine)), where=cosine > 0)[:, None]
    poles = -np.exp(np.linspace(grid[0], grid[-1], order + 2)[1:-1]) + 0j
    for _ in range(VECTOR_FIT_MOVES):
        basis, blocks = fractions(sine, cosine, poles), []
        basis = basis / (sizes := np.linalg.norm(basis, axis=0))
        for entry, weight, is_real in zip(
            values[:, i, j].T, weights[:, i, j].T, i == j, strict=True
        ):
            series = (entry.real, basis), (entry.imag, frequencies * basis[:, :-1])
            for part, own in series[: 2 - is_real]:
                rows = weight[:, None] * np.hstack([own, part[:, None] * basis])
                blocks.append(triangular(rows.T).T[own.shape[1] :, own.shape[1] :])
        poles = moved(
            poles, np.linalg.svd(np.vstack(blocks), full_matrices=False)[2][-1] / sizes, grid
        )
    return poles
