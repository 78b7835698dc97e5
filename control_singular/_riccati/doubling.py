"""Riccati and Lyapunov equations by doubling: 2^k steps of their recursions in k steps.

Doubling needs only matrix products and LU factors, which at large orders run several times
faster than a Schur form. It is less accurate, so its answers are refined and checked.

The discrete equation is held as P = H + A P inv(I + G P) A', with G = C' W C. Two steps of it
are one step of an equation of the same form, in which C has twice the rows.
"""

from contextlib import suppress

import numpy as np

from .._linalg.arrays import Array, largest, symmetric
from .._linalg.tolerances import OVERFLOWING
from .equation import Equation

# Convergence is quadratic, so one Newton step removes what an increment of this size leaves.
DOUBLING_CONVERGED = 5e-6
# The shift of a Cayley transform, over the typical pole. Feedback sends a few poles far beyond the
# typical one, and a larger shift also loses fewer digits. The factor is odd, to keep the shift
# off the eigenvalues of A in problems with round numbers.
SHIFT_FACTOR = 2.13
# The terms after a power of this norm add less than 0.1%, which suffices for a correction.
POWER_DIED_OUT = 3e-2
# By the bytes of a number: entries whose products would be subnormal, and slow BLAS a hundredfold.
SUBNORMAL_PRODUCTS = {4: 1e-12, 8: 1e-80}

_MOST_DOUBLINGS = 53


def riccati_doubling(equation: Equation) -> Array:
    """The limit of the Riccati recursion from P = 0, to about nine digits."""
    A, W, H = equation.without_cross_term()
    C = equation.C
    if not equation.discrete:
        A, C, W, H = _cayley(A, C, W, H)
    while 0 < 2 * len(C) <= len(A):  # G has low rank, which makes the first steps cheap
        AH, weight = A @ H, _weight(W, C @ H @ C.T)
        forward = A - (AH @ C.T @ weight) @ C
        H = symmetric(H + forward @ AH.T)
        both, r = np.zeros((2 * len(C), 2 * len(C))), len(C)
        both[:r, :r], both[r:, r:] = W, weight
        A, C, W = _flushed(forward @ A), np.concatenate([C, C @ A]), both
    G = symmetric(C.T @ W @ C)
    for _ in range(_MOST_DOUBLINGS):
        AH, weight = A @ H, _weight(G, H)
        forward = A - AH @ weight
        increment = forward @ AH.T
        H = symmetric(H + increment)
        if largest(increment) <= DOUBLING_CONVERGED * largest(H):
            return H
        G = symmetric(G + A.T @ (weight @ A))
        A = _flushed(forward @ A)
        if not largest(A) < OVERFLOWING:
            break
    raise np.linalg.LinAlgError("doubling did not converge")


def lyapunov_doubling(A: Array, Q: Array, discrete: bool) -> Array:
    """Solve a Lyapunov equation to about three digits. Success proves that A is stable."""
    size = largest(Q) or 1.0
    Q = Q / size
    if not discrete:
        shift = SHIFT_FACTOR * _typical_eigenvalue(A)
        inverse = np.linalg.inv(_shifted(A.copy(), -shift))
        A, Q = _shifted(2 * shift * inverse, 1), 2 * shift * (inverse @ Q @ inverse.T)
    with suppress(np.linalg.LinAlgError):
        # Single precision is twice as fast, and serves while the powers of A stay tame.
        single = _sum_of_powers(A.astype(np.float32), Q.astype(np.float32), 13, 10.0 * len(A))
        if np.isfinite(single).all():
            return size * single.astype(float)
    return size * _sum_of_powers(A, Q, 24, OVERFLOWING)


def _sum_of_powers(A: Array, Q: Array, doublings: int, bound: float) -> Array:
    """The sum of A^k Q A'^k, if the powers die out in time and stay below `bound`."""
    for _ in range(doublings):
        size = np.linalg.norm(A)
        if size < POWER_DIED_OUT:
            return symmetric(Q)
        if not size < bound:
            break
        Q = _flushed(Q + A @ Q @ A.T)
        A = _flushed(A @ A)
    raise np.linalg.LinAlgError("the closed loop is not clearly stable")


def _weight(W: Array, H: Array) -> Array:
    """inv(inv(W) + H), for a W that may be singular."""
    return np.linalg.solve(_shifted(W @ H, 1), W)


def _shifted(matrix: Array, shift: float) -> Array:
    """The matrix plus `shift` times I, in place."""
    matrix.flat[:: len(matrix) + 1] += shift
    return matrix


def _cayley(A: Array, C: Array, W: Array, H: Array) -> tuple[Array, ...]:
    """A, C, W and H of the discrete equation that has the same solution as a continuous one."""
    # The best shift is a typical closed-loop pole, which the return difference at 0 gives.
    damped = _shifted(A.copy(), -0.0113 * (largest(A) or 1.0))
    response = np.linalg.solve(damped.T, C.T)
    loop = np.linalg.slogdet(_shifted(W @ (response.T @ H @ response), 1))[1]
    shift = SHIFT_FACTOR * _typical_eigenvalue(damped) * np.exp(loop / (2 * len(A)))
    inverse = np.linalg.inv(_shifted(A.copy(), -shift))
    spread = inverse @ H @ inverse.T
    cross = spread @ C.T
    weight = _weight(W, C @ cross)
    gain, C = cross @ weight, C @ inverse
    A = _shifted(2 * shift * (inverse - gain @ C), 1)
    return A, C, 2 * shift * weight, 2 * shift * symmetric(spread - gain @ cross.T)


def _typical_eigenvalue(matrix: Array) -> float:
    """The geometric mean of the eigenvalues' magnitudes."""
    sign, logarithm = np.linalg.slogdet(matrix)
    if not sign:
        raise np.linalg.LinAlgError("an eigenvalue lies at the origin")
    return float(np.exp(logarithm / len(matrix)))


def _flushed(matrix: Array) -> Array:
    """Zero the entries whose products would be subnormal, which slows BLAS a hundredfold."""
    matrix[np.abs(matrix) < SUBNORMAL_PRODUCTS[matrix.itemsize]] = 0.0
    return matrix
