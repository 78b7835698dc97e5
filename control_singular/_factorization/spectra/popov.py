"""The minimal solution of the positive-real lemma, from a spectrum's causal part alone.

Wherever the spectrum is singular on the boundary, infinite frequency included, every solution
is the same on some states. Those are removed, and the regular equation that is left has no
zero on the boundary (Ferrante, Picci and Pinzoni, 2002).

A spectrum is the square of its factor, and each removal divides by the last, so rounding grows
too unevenly for one threshold to separate it from data. Instead, a few copies of the data,
disturbed by the relative amount `tol`, go through the same steps: a number counts as zero if
the disturbance changes it by more than its size.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ..._linalg.arrays import EPS, Array, largest, symmetric
from ..._linalg.tolerances import OVERFLOWING, SAFE_AMPLIFICATION
from ..._riccati.regular import Equation, solve_regular
from ..._systems.system import System

_COPIES = 3


class PopovSolution(NamedTuple):
    """A solution X and its spectral factor."""

    X: Array
    factor: System


def solve_popov(
    causal: System, rank: int, tol: float
) -> tuple[PopovSolution, PopovSolution | None]:
    """The minimal X for which the Popov matrix of (A, G, C, D) is semidefinite.

    In continuous time that matrix is [[-A X - X A', G - X C'], [G' - C X, D + D']]. `causal` is
    stable and scaled to size 1, and its spectrum has the normal rank `rank`. The second solution,
    if there is one, is for disturbed data of the same structure. Raises LinAlgError; the caller
    must verify the result.
    """
    rng = np.random.default_rng(0)
    systems = [causal, *(_disturbed(causal, tol, rng) for _ in range(_COPIES))]
    problems, backs, _ = zip(*map(inequality_of, systems), strict=True)
    deflation = _Deflation(list(problems), rank)
    deflation.exhaust(np.full(1 + _COPIES, np.inf))
    deflation.exhaust(np.zeros(1 + _COPIES))
    for frequencies in _boundary_zeros(deflation.problems):
        deflation.exhaust(frequencies)

    def solution(number: int) -> PopovSolution:
        P, root = deflation.solution(number)
        B, D = np.split(backs[number] @ root, [causal.order])
        return PopovSolution(-symmetric(P), systems[number].replace(B=B, D=D))

    found = solution(0)
    try:
        return found, solution(1)
    except np.linalg.LinAlgError:
        return found, None


def shifted_factor(causal: System, shift: float) -> System:
    """The square minimum-phase factor of the spectrum plus `shift` times I, which is regular."""
    inequality, back, _ = inequality_of(_shifted(causal, shift))
    B, D = np.split(back @ _solve_regular(inequality)[1], [causal.order])
    return causal.replace(B=B, D=D)


def sign_changes(causal: System, shift: float) -> Array:
    """Frequencies that include all at which the spectrum plus `shift` times I is singular."""
    if not causal.order:
        return np.zeros(0)
    inequality, _, sign = inequality_of(_shifted(causal, shift))
    frequencies = np.abs(inequality.zeros().imag)
    if not causal.discrete:
        return frequencies[frequencies < 1 / EPS]
    angles = 2 * np.arctan(2 * frequencies)
    return angles if sign > 0 else np.pi - angles


def _shifted(causal: System, shift: float) -> System:
    return causal.replace(D=causal.D + shift / 2 * np.eye(len(causal.D)))


class Inequality(NamedTuple):
    """M(P) = [A; C] P [I 0] + (the same, transposed) + weights >= 0, with `pair` = [A; C].

    The weights are indefinite, so there is no noise model to deflate.
    """

    pair: Array
    weights: Array

    @property
    def order(self) -> int:
        """The number of states."""
        return int(self.pair.shape[1])

    def at(self, P: Array) -> Array:
        """M(P)."""
        half = np.zeros_like(self.weights)
        half[:, : self.order] = self.pair @ P
        return self.weights + half + half.T

    def pencil(self, frequency: float) -> Array:
        """[A - jw I; C], which is real at frequency 0."""
        return self.pair - 1j * frequency * np.eye(*self.pair.shape) if frequency else self.pair

    def spectrum(self, frequency: float) -> tuple[Array, Array]:
        """Descending eigenvalues of the spectrum at a frequency, and their vectors in M's rows.

        These are the directions in which the quadratic form of M(P) does not depend on P.
        """
        n = self.order
        if np.isinf(frequency):
            free = np.eye(len(self.weights))[:, n:]
        else:
            free = np.linalg.qr(self.pencil(frequency), mode="complete")[0][:, n:]
        values, vectors = np.linalg.eigh(free.conj().T @ self.weights @ free)
        return values[::-1], free @ vectors[:, ::-1]

    def zeros(self) -> Array:
        """The finite zeros of a spectrum that is not singular at infinite frequency."""
        n = self.order
        A, C = self.pair[:n], self.pair[n:]
        Q, S, R = self.weights[:n, :n], self.weights[:n, n:], self.weights[n:, n:]
        dynamics = np.block([[A.T, np.zeros((n, n))], [-Q, -A]])
        into, out_of = np.vstack([C.T, -S]), np.hstack([S.T, C])
        if (
            np.abs(np.linalg.eigvalsh(R)).min() * largest(dynamics)
            > largest(into) ** 2 / SAFE_AMPLIFICATION
        ):
            return np.linalg.eigvals(dynamics - into @ np.linalg.solve(R, out_of))
        # QZ costs several times more, but does not invert a small R.
        kept = np.linalg.qr(np.vstack([into, R]), mode="complete")[0][:, len(R) :].T
        alpha, beta = scipy.linalg.eigvals(
            kept @ np.vstack([dynamics, out_of]), kept[:, : 2 * n], homogeneous_eigvals=True
        )
        finite = np.abs(beta) > np.abs(alpha) / OVERFLOWING**2
        return alpha[finite] / beta[finite]


def inequality_of(causal: System) -> tuple[Inequality, Array, float]:
    """The inequality that P = -X obeys, and the map from a factor of its M(P) to [B; D].

    A discrete system is brought to the same form, with the same P, by the Cayley transform
    2 s = (z - sign) / (z + sign). The sign is returned last.
    """
    A, G, C, D, discrete = causal
    n, m = G.shape
    pair = np.vstack([A, C])
    weights = np.block([[np.zeros((n, n)), G], [G.T, D + D.T]])
    if not discrete or not n:
        return Inequality(pair, weights), np.eye(n + m), 1.0
    # With F = [A; C] and E = [I; 0], F P F' - E P E' is the symmetric part of (F + E) P (F - E)'.
    # Rows in which F + E reads [I; 0] give the continuous form. So do, for z -> -z, those of F - E.
    identity = np.eye(n + m, n)
    margins = [np.linalg.svd(pair + sign * identity, compute_uv=False)[-1] for sign in (1, -1)]
    sign = -1.0 if margins[1] > 4 * margins[0] else 1.0
    identity = sign * identity
    orthogonal, triangle = np.linalg.qr(pair + identity, mode="complete")
    back = np.hstack([pair + identity, orthogonal[:, n:]])
    rows = orthogonal.T.copy()
    rows[:n] = np.linalg.solve(triangle[:n], rows[:n])
    return Inequality(rows @ (pair - identity) / 2, symmetric(rows @ weights @ rows.T)), back, sign


class Nulls(NamedTuple):
    """Directions with M(P) rows = 0 for every solution, which says that P states = image."""

    rows: Array
    states: Array
    image: Array


def nulls_of(inequality: Inequality, frequency: float, rows: Array) -> Nulls:
    """What the null vectors `rows` of the spectrum at `frequency` say about P."""
    n, forced = inequality.order, -inequality.weights @ rows
    if np.isinf(frequency):
        return Nulls(rows, inequality.pair.T @ rows, forced[:n])
    image = np.linalg.lstsq(inequality.pencil(frequency), forced, rcond=0.0)[0]
    parts = (rows, rows[:n], image)
    if frequency:
        return Nulls(*(np.hstack([part.real, part.imag]) for part in parts))
    return Nulls(*parts)


class Removal(NamedTuple):
    """P = known + states P1 states', and M(P) = rows M1(P1) rows', for the smaller M1."""

    known: Array
    states: Array
    rows: Array


def deflated(inequality: Inequality, nulls: Nulls, fixed: int) -> tuple[Inequality, Removal]:
    """Remove the `fixed` states on which `nulls` determine P. Their rows of M become outputs."""
    n = inequality.order
    left, strengths, right = np.linalg.svd(nulls.states)
    gone, kept = left[:, :fixed], left[:, fixed:]
    image = nulls.image @ right[:fixed].T / strengths[:fixed]
    known = image @ gone.T + gone @ image.T - gone @ symmetric(gone.T @ image) @ gone.T
    outputs = scipy.linalg.block_diag(gone, np.eye(len(inequality.weights) - n))
    complement = np.linalg.qr(outputs.T @ nulls.rows, mode="complete")[0]
    rows = np.hstack(
        [np.eye(len(outputs), n) @ kept, outputs @ complement[:, nulls.rows.shape[1] :]]
    )
    weights = symmetric(rows.T @ inequality.at(known) @ rows)
    return Inequality(rows.T @ inequality.pair @ kept, weights), Removal(known, kept, rows)


def _disturbed(causal: System, tol: float, rng: np.random.Generator) -> System:
    A, G, C, D = (
        matrix + tol * size * rng.standard_normal(matrix.shape)
        for matrix, size in zip(
            causal.matrices, [*map(largest, causal.matrices[:3]), 1.0], strict=True
        )
    )
    return System(A, G, C, D, causal.discrete)


class _Deflation:
    """Deflates the true problem, which comes first, and its disturbed copies in step."""

    def __init__(self, problems: list[Inequality], normal_rank: int) -> None:
        self.problems, self._normal_rank = problems, normal_rank
        self._removals: list[tuple[Removal, ...]] = []

    def exhaust(self, frequencies: Array) -> None:
        """Deflate until the spectrum is no longer singular at a frequency, one for each problem."""
        while True:
            places = list(zip(self.problems, frequencies, strict=True))
            values, vectors = zip(*(problem.spectrum(w) for problem, w in places), strict=True)
            rank = self._rank(np.array(values), 0, self._normal_rank)
            if rank == len(values[0]):
                return
            nulls = [
                nulls_of(*at, rows[:, rank:]) for at, rows in zip(places, vectors, strict=True)
            ]
            strengths = np.array([np.linalg.svd(n.states, compute_uv=False) for n in nulls])
            # A null direction that fixes no state takes an output away, at every frequency.
            finite = np.isfinite(frequencies[0])
            least = nulls[0].rows.shape[1] if finite else self._normal_rank - rank
            fixed = self._rank(strengths, least, strengths.shape[1])
            results = [deflated(p, n, fixed) for p, n in zip(self.problems, nulls, strict=True)]
            self.problems = [problem for problem, _ in results]
            self._removals.append(tuple(removal for _, removal in results))

    def solution(self, number: int) -> tuple[Array, Array]:
        """The greatest P of one of the problems as it was given, and the factor of its M(P)."""
        P, root = _solve_regular(self.problems[number])
        for removals in reversed(self._removals):
            known, states, rows = removals[number]
            P, root = known + states @ P @ states.T, rows @ root
        return P, root

    @staticmethod
    def _rank(values: Array, least: int, most: int) -> int:
        """How many of the descending values[0] stand out from their change in the other rows."""
        noise = np.abs(values[1:] - values[0]).max(axis=0) + 4 * EPS * largest(values[0])
        ratio = values[0] / np.maximum(noise, np.finfo(float).tiny)
        rank = min(int(np.cumprod(ratio > 1).sum()), most)
        if rank < least:
            raise np.linalg.LinAlgError("the rank decisions contradict the normal rank")
        return rank


def _boundary_zeros(problems: list[Inequality]) -> list[Array]:
    """Positive frequencies at which the spectrum may be singular, as each problem has them.

    Rounding scatters such a zero, which is at least double, but leaves the cluster's mean.
    """
    if not problems[0].order or len(problems[0].pair) == problems[0].order:
        return []
    zeros = problems[0].zeros()
    zeros = zeros[np.abs(zeros.real) < np.abs(zeros.imag)]
    if not len(zeros):
        return []
    moved = [copy.zeros() for copy in problems[1:]]
    if min(map(len, moved)) < len(zeros):
        raise np.linalg.LinAlgError("the spectrum is all but singular at infinite frequency")
    reach = 2 * np.max([np.abs(zeros[:, None] - own).min(axis=1) for own in moved], axis=0)
    near = (np.abs(zeros.real) <= reach) & (zeros.imag > 0)
    zeros, reach = zeros[near], reach[near]
    count, labels = connected_components(np.abs(zeros[:, None] - zeros) <= reach[:, None] + reach)
    frequencies = []
    for cluster in (zeros[labels == label] for label in range(count)):
        nearest = [own[np.abs(own - cluster.mean()).argsort()[: len(cluster)]] for own in moved]
        frequencies.append(np.mean([cluster, *nearest], axis=1).imag)
    return frequencies


def _solve_regular(inequality: Inequality) -> tuple[Array, Array]:
    """The greatest P of a regular inequality, and the narrow factor of its M(P)."""
    pair, weights = inequality
    n = inequality.order
    root = np.linalg.cholesky(weights[n:, n:])
    found = solve_regular(Equation(pair[:n], pair[n:], weights, False))
    return found.P, np.vstack([found.L @ root, root])
