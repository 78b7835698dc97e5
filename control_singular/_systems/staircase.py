"""Orthogonal deflation of the states that noise-free outputs reveal.

One stage splits the outputs into those with independent noise, those without noise, which
reveal the leading states x1, and redundant ones::

    x1' = A11 x1 + A12 x2 + B1 w        kept y   = C1 x1 + C2 x2 + D1 w
    x2' = A21 x1 + A22 x2 + B2 w        reveal y = x1

Since x1 is known, so is its next value or derivative. What is left to estimate is the smaller
system with state x2, outputs [kept y; x1'] and feedthrough [D1; B1]. Stages repeat until the
feedthrough has full row rank, which is then the normal rank.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, largest
from .._linalg.rank import RankDecisions
from .._linalg.tolerances import CLEAR_VALUE
from .system import System


class Stage(NamedTuple):
    """Three maps from the outputs of one stage, as rows."""

    kept: Array
    reveal: Array
    redundant: Array

    def reduce(self, system: System) -> System:
        """The next system, given this stage's in the staircase basis."""
        A, B, C, D, discrete = system
        k = len(self.reveal)
        C = np.concatenate([self.kept @ C[:, k:], A[:k, k:]])
        return System(A[k:, k:], B[k:], C, np.concatenate([self.kept @ D, B[:k]]), discrete)


class Staircase(NamedTuple):
    """The stages of a deflation, the last of which reveals nothing.

    The columns of the orthogonal `basis` list the revealed states stage by stage, then the
    states of `core`; it is None where nothing was revealed. `values` and `ranks` hold the
    relative singular values and the rank of each decision, two for each stage.
    """

    basis: Array | None
    stages: list[Stage]
    core: System
    values: list[Array]
    ranks: list[int]

    def systems(self, system: System) -> list[System]:
        """The system that each stage starts from, and last the core, in the staircase basis."""
        systems = [system if self.basis is None else system.project(self.basis)]
        for stage in self.stages:
            systems.append(stage.reduce(systems[-1]))
        return systems

    def restore(self, rows: Array) -> Array:
        """Columns that are states in the staircase basis, in the original basis."""
        return rows if self.basis is None else self.basis @ rows


def deflate(
    system: System,
    decisions: RankDecisions,
    ranks: Sequence[int] = (),
    most: int | None = None,
    scale: float = 0.0,
    injective: bool = False,
) -> Staircase:
    """Deflate a scaled system, through at `most` so many stages.

    The first decisions are taken from `ranks`, the others are left to `decisions`. Outputs are
    measured against the size of C, or against `scale` if that is larger. `injective` says that D is
    known to have full column rank, which every stage then keeps.
    """
    noise_scale, state_scale = largest(system.B, system.D), max(scale, largest(system.C))
    values: list[Array] = []
    decided: list[int] = []

    def decide(singular_values: Array, scale: float, full: bool = False) -> int:
        values.append(singular_values / (scale or 1.0))
        if full or len(decided) < len(ranks):
            decided.append(len(singular_values) if full else ranks[len(decided)])
            decisions.record(values[-1], decided[-1])
        else:
            decided.append(decisions.rank(values[-1]))
        return decided[-1]

    basis, stages, current = None, list[Stage](), system
    while len(stages) != most:
        A, B, C, D, discrete = current
        rows, strengths = _left_singular(D)
        noisy = decide(strengths, noise_scale, injective)
        kept, exact = rows[:noisy], rows[noisy:]
        if not len(exact) and (not noisy or strengths[-1] > CLEAR_VALUE * strengths[0]):
            kept = np.eye(noisy)  # rotating would only add rounding
        rows, strengths = _left_singular(exact @ C)
        known = decide(strengths, state_scale)
        reveal, redundant = rows[:known] @ exact, rows[known:] @ exact
        if known:
            V, T, triangle = _reflectors((reveal @ C).T)
            reveal = np.linalg.solve(triangle.T, reveal)
            A = A - (A @ V) @ (T @ V.T)
            A -= V @ (T.T @ (V.T @ A))
            current = System(A, B - V @ (T.T @ (V.T @ B)), C - (C @ V) @ (T @ V.T), D, discrete)
            if basis is None:
                basis, state_scale = np.eye(len(A)), max(state_scale, largest(system.A))
            basis[:, -len(A) :] -= (basis[:, -len(A) :] @ V) @ (T @ V.T)
        stages.append(Stage(kept, reveal, redundant))
        current = stages[-1].reduce(current)
        if not known:
            break
    return Staircase(basis, stages, current, values, decided)


def _left_singular(matrix: Array) -> tuple[Array, Array]:
    """All left singular vectors, as rows, and the singular values."""
    if not matrix.size:
        return np.eye(len(matrix)), np.zeros(0)
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=len(matrix) > matrix.shape[1])
    return vectors.T, values


def _reflectors(columns: Array) -> tuple[Array, Array, Array]:
    """V, T and R with `columns` = (I - V T V') [R; 0], so that a stage costs O(n^2)."""
    packed, scales = np.linalg.qr(columns, mode="raw")
    k = len(scales)
    V = np.tril(packed.T, -1) + np.eye(len(columns), k)
    T, overlaps = np.diag(scales), V.T @ V
    for j in range(1, k):
        T[:j, j] = -scales[j] * (T[:j, :j] @ overlaps[:j, j])
    return V, T, np.triu(packed.T[:k])
