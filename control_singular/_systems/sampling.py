"""Exact sampling of a continuous plant together with its noise.

Over a step of length h with u held, dx/dt = A x + Bu u + G w becomes

    x(t + h) = F x(t) + Bd u + L e,    L L' = integral from 0 to h of exp(A s) G G' exp(A' s) ds

for e of unit variance. For a short step, the columns of L are the coefficients of exp(A s) G in
the Legendre polynomials on [0, h]. Longer steps are composed of short ones. The covariance is
never formed and exp(-A h) never occurs, so small states keep their digits and stiff ones do not
overflow.
"""

from functools import cache
from math import factorial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack, qr

from .._errors import NoSolutionError
from .._linalg.arrays import Array, power_of_two
from .._linalg.square_root import triangular
from .._linalg.tolerances import DEFAULT_TOL
from .minimal import equilibrated, reachable_subspace
from .system import System

# The Taylor series of exp(A h) is summed only for steps with ||A|| h up to this. Longer steps
# are put together from shorter ones.
SERIES_RADIUS = 0.25
# The terms that bring that series to rounding: 0.25**13 / 13! is 2e-18.
SERIES_TERMS = 13
# The Legendre polynomials that do so for the noise's covariance, whose error is the square of
# the first coefficient left out.
LEGENDRE_TERMS = 7
# A state behind k integrators first shows in term k of the series, which is made that much
# longer, up to this many terms. Beyond them a state is below 1e-50 of the first.
SERIES_DELAY = 30
# Sampled noise is confined to the reachable subspace if that changes no state's noise by more
# than this. A stiff plant leaks eps ||A|| h out of the subspace; more would be real noise.
SAMPLING_LEAK = 1e-9

# Steps are worked on in batches of about this many matrix entries, to stay in the cache.
_BATCH_ENTRIES = 2**15


class Sampled(NamedTuple):
    """x(t + h) = A x + Bu u + B e, with e of unit variance; a matrix of each for every step."""

    A: Array
    Bu: Array
    B: Array


class _Transitions(NamedTuple):
    """[F, Bd] and the transpose of L, stacked for several steps.

    `change` is the diagonal of F - I. A slow state beside a fast one moves by less than the
    rounding of 1 in a short step, and squaring F alone would lose its rate.
    """

    motion: Array
    change: Array
    noise: Array

    def take(self, steps: Any) -> "_Transitions":
        return _Transitions(*(stack[steps] for stack in self))

    def compressed(self) -> "_Transitions":
        """The same steps, with triangular factors."""
        if not self.noise.size:
            return self._replace(noise=self.noise[:, : self.noise.shape[2]])
        return self._replace(noise=np.asarray(np.linalg.qr(self.noise, mode="r")))

    def then(self, later: "_Transitions") -> "_Transitions":
        """Each of these steps, followed by its partner in `later`."""
        n = self.change.shape[1]
        F, diagonal = later.motion[:, :, :n], np.arange(n)
        motion = F @ self.motion
        motion[:, :, n:] += later.motion[:, :, n:]
        coupled = np.einsum("kij,kji->ki", F * (1 - np.eye(n)), self.motion[:, :, :n])
        change = self.change + later.change + self.change * later.change + coupled
        product = motion[:, diagonal, diagonal]
        near_one = np.abs(change) < np.abs(product)
        motion[:, diagonal, diagonal] = np.where(near_one, 1 + change, product)
        noise = np.concatenate([later.noise, self.noise @ F.mT], axis=1)
        return _Transitions(motion, np.where(near_one, change, product - 1), noise).compressed()


class Sampler:
    """Samples dx/dt = A x + Bu u + G w, with w of unit intensity, for steps of any lengths."""

    def __init__(self, A: Array, Bu: Array, G: Array) -> None:
        n = len(A)
        self._order, self._dependence = _reached_states(A, G)
        A, Bu, G = A[np.ix_(self._order, self._order)], Bu[self._order], G[self._order]
        rate = np.abs(lapack.dgebal(A, scale=1)[0]).sum(axis=0).max() if A.any() else 1.0
        self._unit = float(power_of_two(SERIES_RADIUS / rate))
        delay = min(max(n - 1, 0), SERIES_DELAY)
        terms = [np.eye(n, n + Bu.shape[1]), self._unit * np.hstack([A, Bu])]
        for power in range(2, delay + SERIES_TERMS):
            terms.append(self._unit / power * A @ terms[-1])
        self._terms = np.array(terms)
        self._noise_terms = (self._terms[:, :, :n] @ (triangular(G) if G.shape[1] > n else G)).mT
        self._legendre = _legendre_moments(delay + LEGENDRE_TERMS, len(terms))

    def at(self, steps: Any) -> Sampled:
        """The matrices for each of `steps`, which may be zero, as (steps, states, columns).

        B has a column for each direction that the noise reaches.
        """
        lengths, positions = np.unique(np.asarray(steps, float), return_inverse=True)
        counts, fractions = np.divmod(lengths / self._unit, 1.0)
        counts, which = np.unique(counts, return_inverse=True)
        size = _BATCH_ENTRIES // max(self._terms[0].size, 1) + 1
        motions, noises = [], []
        with np.errstate(over="ignore", invalid="ignore"):
            whole = self._multiples(counts) if counts.any() else None
            for start in range(0, max(len(lengths), 1), size):
                batch = slice(start, start + size)
                part = self._short(fractions[batch])
                part = part.compressed() if whole is None else whole.take(which[batch]).then(part)
                motions.append(part.motion)
                noises.append(part.noise)
        motion, noise = np.concatenate(motions), np.concatenate(noises).mT
        _refuse_overflow(lengths, motion, noise)
        n = len(self._order)
        A, Bu, B = motion[:, :, :n], motion[:, :, n:], self._confined(noise)
        back = np.argsort(self._order)
        if np.any(back != np.arange(n)):
            A, Bu, B = A[:, back[:, None], back], Bu[:, back], B[:, back]
        return Sampled(A[positions], Bu[positions], B[positions])

    def _short(self, fractions: Array) -> _Transitions:
        """Steps of at most one unit of time, from the series."""
        count, (terms, noises, n) = len(fractions), self._noise_terms.shape
        powers = np.vander(fractions, terms, increasing=True)
        moved = np.tensordot(powers[:, 1:], self._terms[1:], 1)
        weights = (np.sqrt(self._unit * fractions)[:, None] * powers)[:, None] * self._legendre
        noise = np.tensordot(weights, self._noise_terms, 1)
        noise = noise.reshape(count, len(self._legendre) * noises, n)
        return _Transitions(moved + self._terms[0], moved.diagonal(0, 1, 2), noise)

    def _multiples(self, counts: Array) -> _Transitions:
        """Steps of these ascending whole numbers of units."""
        base = power_of_two(np.sqrt(counts[-1]))
        if len(counts) <= 4 * base:
            return self._by_doubling(counts)
        # Many numbers share few leading and trailing halves of their digits.
        trailing = counts % base
        parts, which = np.unique(np.r_[counts - trailing, trailing], return_inverse=True)
        table = self._by_doubling(parts)
        return table.take(which[: len(counts)]).then(table.take(which[len(counts) :]))

    def _by_doubling(self, counts: Array) -> _Transitions:
        digits = []
        while counts[-1] > 1:
            halves, odd = np.divmod(counts, 2.0)
            counts, which = np.unique(halves, return_inverse=True)
            digits.append((which, odd.astype(int)))
        zero_and_one = self._short(np.array([0.0, 1.0])).compressed()
        steps = zero_and_one.take(counts.astype(int))
        for which, odd in reversed(digits):
            steps = steps.then(steps).take(which)
            if odd.any():
                steps = steps.then(zero_and_one.take(odd))
        return steps

    def _confined(self, factors: Array) -> Array:
        """Triangular factors without the rounding that lies outside the reachable subspace."""
        factors = factors * np.where(factors.diagonal(0, 1, 2) < 0, -1.0, 1.0)[:, None]
        rank = self._dependence.shape[1]
        if rank >= factors.shape[2]:
            return factors
        confined = np.zeros_like(factors)
        confined[:, :rank] = factors[:, :rank]
        confined[:, rank:] = self._dependence @ factors[:, :rank]
        leak, size = np.abs(confined - factors).max(axis=2), np.abs(factors).max(axis=2)
        return confined[:, :, :rank] if np.all(leak <= SAMPLING_LEAK * size) else factors


def _reached_states(A: Array, G: Array) -> tuple[Array, Array]:
    """An order of the states, and T such that noise moves them only along the span of [I; T]."""
    linked = G.any(axis=1)
    while (more := A[:, linked].any(axis=1) & ~linked).any():
        linked = linked | more
    inside, outside = np.flatnonzero(linked), np.flatnonzero(~linked)
    n = len(inside)
    if not n:
        return outside, np.zeros((len(A), 0))
    driven = G[inside][:, G.any(axis=0)]
    part = System(A[np.ix_(inside, inside)], driven, A[:0, :n], driven[:0], False)
    units, scaled = equilibrated(part)
    basis = reachable_subspace(scaled, DEFAULT_TOL)
    rank = basis.shape[1]
    pivots = np.arange(n) if rank == n else qr(basis.T, mode="r", pivoting=True)[1]
    free, tied = pivots[:rank], pivots[rank:]
    dependence = np.zeros((len(A) - rank, rank))
    dependence[: n - rank] = np.linalg.solve(basis[free].T, basis[tied].T).T
    dependence[: n - rank] *= units[tied, None] / units[free]
    return np.concatenate([inside[pivots], outside]), dependence


@cache
def _legendre_moments(degrees: int, powers: int) -> Array:
    """Entry (k, j) is the coefficient of s**j in the orthonormal polynomial k on [0, 1]."""
    moments = np.zeros((degrees, powers))
    for k in range(degrees):
        for j in range(k, powers):
            ratio = factorial(j) ** 2 / (factorial(j - k) * factorial(j + k + 1))
            moments[k, j] = np.sqrt(2 * k + 1) * ratio
    return moments


def _refuse_overflow(lengths: Array, *stacks: Array) -> None:
    finite = np.all([np.isfinite(stack).all(axis=(1, 2)) for stack in stacks], axis=0)
    if not finite.all():
        raise NoSolutionError(
            f"sys is unstable, and its state overflows within a step of {lengths[~finite][0]:.6g}. "
            "Check that the times are in the model's unit of time."
        )
