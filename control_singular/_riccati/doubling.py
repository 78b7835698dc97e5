"""Riccati and Lyapunov equations by doubling: 2^k steps of their recursions in k steps.

Doubling needs only matrix products and triangular factors, which at large orders run several times
faster than a Schur form. It is less accurate, so its answers are refined and checked.

The discrete equation is held as P = H + A P inv(I + G P) A', with G = C' W C. A continuous one is
given that form by a Cayley transform.
"""

import numpy as np

from .._linalg.arrays import Array, largest, symmetric
from .._linalg.cholesky import Cholesky, definite_inverse
from .._linalg.tolerances import OVERFLOWING, SAFE_CONDITION
from .equation import Equation

# Convergence is quadratic, so one Newton step removes what an increment of these sizes leaves.
DOUBLING_CONVERGED = 5e-6
REDUCTION_CONVERGED = 5e-5
# The shift of a Cayley transform, over the typical pole: feedback sends a few poles far beyond that
# one. The factor is odd, to keep the shift off the eigenvalues of A in problems with round numbers.
SHIFT_FACTOR = 1.37
# The terms after a power of this norm add less than 0.1%, which suffices for a correction.
POWER_DIED_OUT = 3e-2
# By the bytes of a number: entries whose products would be subnormal, and slow BLAS a hundredfold.
SUBNORMAL_PRODUCTS = {4: 1e-12, 8: 1e-80}

_MOST_DOUBLINGS = 53


def riccati_doubling(equation: Equation) -> Array:
    """The limit of the Riccati recursion from P = 0, to about nine digits.

    Two steps of the recursion are one step of the same form, in which C has twice the rows.
    """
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
        damping = np.linalg.inv(_shifted(H @ G, 1))
        forward = A @ damping
        increment = forward @ H @ A.T
        H = symmetric(H + increment)
        if largest(increment) <= DOUBLING_CONVERGED * largest(H):
            return H
        G = symmetric(G + A.T @ G @ damping @ A)
        A = _flushed(forward @ A)
        if not largest(A) < OVERFLOWING:
            break
    raise np.linalg.LinAlgError("doubling did not converge")


def cyclic_reduction(equation: Equation) -> Array:
    """As `riccati_doubling`, in half the time, but only where noise reaches every state.

    The information in a path of states is a quadratic form, with one term for each step. Joining
    two equal paths and eliminating the state between them gives a path of twice the length. What
    a long one tells of its last state is inv(P).
    """
    first, cross, last, scale = _information_in_a_step(equation)
    for _ in range(_MOST_DOUBLINGS):
        middle = Cholesky(first + last)
        after = middle.whiten(cross.copy())
        lost = after.T @ after
        last -= lost
        if (lost.diagonal() <= REDUCTION_CONVERGED * last.diagonal()).all():
            break
        before = middle.whiten(cross.T)
        first -= np.matmul(before.T, before, out=lost)
        cross = _flushed(np.matmul(before.T, after, out=lost))
        del middle, before, after  # to touch fresh memory instead would cost 5% of the time
    else:
        raise np.linalg.LinAlgError("cyclic reduction did not converge")
    return scale * definite_inverse(last)[0]


def _information_in_a_step(equation: Equation) -> tuple[Array, Array, Array, float]:
    """The blocks of the form [[first, -cross], [-cross', last]], and what it must be divided by."""
    (A, W, H), C = equation.without_cross_term(), equation.C
    last, log_determinant = definite_inverse(H)
    if not largest(last) * largest(H) < SAFE_CONDITION:
        raise np.linalg.LinAlgError("the noise is too faint in some direction")
    cross = A.T @ last
    first = cross @ A
    first += C.T @ W @ C
    if equation.discrete:
        return first, cross, last, 1.0
    # The midpoint rule gives the same P for any step. The determinants give the typical pole.
    volume = Cholesky(first.copy()).log_determinant + log_determinant
    shift = SHIFT_FACTOR * float(np.exp(volume / (2 * len(A))))
    last *= shift**2
    cross *= shift
    even, odd = first + last, cross + cross.T
    last -= first
    last += cross
    last -= cross.T
    return np.add(even, odd, out=first), last, np.subtract(even, odd, out=cross), 2 * shift


class LoopPowers:
    """The powers 1, 2, 4, ... of a closed loop F, which solve its Lyapunov equations by doubling.

    In continuous time they are those of its Cayley transform. That they die out proves F stable;
    else this raises `LinAlgError`.
    """

    def __init__(self, F: Array, discrete: bool) -> None:
        entry, self._scale = None, 1.0
        if not discrete:
            self._scale = 2 * SHIFT_FACTOR * _typical_eigenvalue(F)
            entry = np.linalg.inv(_shifted(F / self._scale, -0.5))
            F = _shifted(entry.copy(), 1)
        try:  # Single precision is twice as fast, and serves while the powers stay tame.
            self._powers = _powers(F.astype(np.float32), 13, 10.0 * len(F))
        except np.linalg.LinAlgError:
            self._powers = _powers(F.copy(), 24, OVERFLOWING)
        self._entry = None if entry is None else _flushed(entry.astype(self._powers[0].dtype))

    def solve(self, Q: Array) -> Array:
        """As `ClosedLoop.solve`, to about three digits."""
        size = largest(Q) or 1.0
        X = _flushed((Q / size).astype(self._powers[0].dtype))
        if self._entry is not None:
            X = _flushed(self._entry @ X @ self._entry.T)
        for power in self._powers:
            X = _flushed(X + power @ X @ power.T)
        return size / self._scale * symmetric(X).astype(float)


def _powers(F: Array, most: int, bound: float) -> list[Array]:
    """F, F^2, F^4, ..., if they die out in time and stay below `bound`."""
    powers = [_flushed(F)]
    while len(powers) < most:
        F = _flushed(F @ F)
        if (size := np.linalg.norm(F)) < POWER_DIED_OUT:
            return powers
        if not size < bound:
            break
        powers.append(F)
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
    """Round off, in place, the entries whose products would be subnormal."""
    offset = SUBNORMAL_PRODUCTS[matrix.itemsize] / np.finfo(matrix.dtype).eps
    matrix += offset
    matrix -= offset
    return matrix
