"""Gaussian elimination that knows which entries are zero, whatever their units.

Rotations spread the rounding of the largest entry over all, and a circuit has twenty decades
between its entries. Elimination mixes only what the equations connect. To tell a small entry from
one that has cancelled, it runs alongside on copies whose data and products are moved at random in
their last digits (Vignes, 1993). An entry is zero if it is small beside its own movement.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from scipy.linalg import qr

from .._linalg.arrays import Array, largest, power_of_two
from .._linalg.cancellation import CANCELLATION, multiply_cleanly, pivot_columns
from .._linalg.rank import RankDecisions
from .._linalg.tolerances import ROUNDING_IN_DATA
from .equations import peaks
from .system import System

# How far the copies are moved: well above rounding, and far below any tolerance that is of use.
SHAKE = 2.0**-44
# With so many copies, rounding looks steady in all of them less than once in a billion times.
COPIES = 3
# From this many rows on, pivots are taken in blocks, at the speed of matrix products.
BLOCK_ROWS = 64
# A block holds the pivots down to this share of its first, so that it is well conditioned.
BLOCK_RANGE = 1e-2
# The outputs give pivots last, so that what rounding leaves over falls on them, not on the poles.
OUTPUT_WEIGHT = 1e-6


@dataclass(frozen=True)
class Tableau:
    """A polynomial matrix, then its shaken `copies`, as (copies, powers, rows, columns)."""

    copies: Array
    decisions: RankDecisions
    rng: np.random.Generator

    @classmethod
    def of(cls, layers: Array, decisions: RankDecisions) -> "Tableau":
        """From the coefficients, as (powers, rows, columns)."""
        rng = np.random.default_rng(0)
        return cls(_shaken(layers[None], rng), decisions, rng)

    @property
    def value(self) -> Array:
        """The matrix itself, as (powers, rows, columns)."""
        return self.copies[0]

    @property
    def sizes(self) -> Array:
        """What the rounding of each entry is relative to."""
        return np.maximum(abs(self.value), _movement(self.copies))

    def part(self, rows: Array, columns: Array) -> "Tableau":
        """A copy of these rows and columns."""
        return replace(self, copies=self.copies[:, :, rows[:, None], columns])

    def subtract(
        self, powers: slice, rows: Array, columns: Array, left: Array, right: Array
    ) -> None:
        """Take ``left @ right`` from a block. The factors have the axes of `copies`."""
        if not len(rows) or not len(columns):
            return
        block: Any = np.s_[:, powers, rows[:, None], columns]
        left, right = (_shaken(M, self.rng) for M in (left, right))
        self.copies[block] = self._cleaned(self.copies[block] - left @ right)

    def solved(self, power: int, rows: Array, columns: Array) -> Array:
        """The copies of `rows`, combined so that this power holds the identity in `columns`."""
        pivot = self.copies[:, power, rows[:, None], columns][:, None]
        if len(rows) == 1:
            return self.copies[:, :, rows] / np.where(pivot, pivot, pivot[0])
        result = np.linalg.solve(pivot, self.copies[:, :, rows])
        return result * (CANCELLATION * self.decisions.tol * _movement(result) < abs(result[0]))

    def clear(self, power: int, rows: Array, columns: Array, others: Array) -> Array:
        """Make this power of `columns` zero in the `others`, by the pivot `rows`; see `solved`."""
        solved = self.solved(power, rows, columns)
        others = others[self.value[power, others[:, None], columns].any(axis=1)]
        used = np.flatnonzero(solved[0].any(axis=(0, 1)))
        weights = self.copies[:, power, others[:, None], columns][:, None]
        self.subtract(slice(None), others, used, weights, solved[..., used])
        self.copies[:, power, others[:, None], columns] = 0
        return solved

    def pivots(
        self, power: int, rows: Array, columns: Array, weights: Array | None = None
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Pivot rows and columns, and the rows that are left, until those are zero.

        The caller eliminates each pivot before the next is sought: the largest entry, after the
        columns are multiplied by `weights`. Among equals, the last is chosen.
        """
        rows, columns = rows[::-1], columns[::-1]
        while (block := self.value[power, rows[:, None], columns]).any():
            i, j = _leading(block if weights is None else block * weights[columns])
            chosen = self.copies[:, power, rows[i], columns[j]]
            if len(i) == 1:
                self._record(kept=abs(chosen[0]) / np.maximum(_movement(chosen), abs(chosen[0])))
            yield rows[i], columns[j], np.delete(rows, i)
            rows, columns = np.delete(rows, i), np.delete(columns, j)

    def reduce(self, power: int, most: int | None = None) -> tuple[Array, Array]:
        """Bring this power to reduced echelon form, and give the rows and columns of its ones."""
        rows, columns = map(np.arange, self.value.shape[1:])
        found = [(rows[:0], columns[:0])]
        for i, j, _ in islice(self.pivots(power, rows, columns), most):
            self.copies[:, :, i] = self.clear(power, i, j, np.delete(rows, i))
            found.append((i, j))
        i, j = map(np.concatenate, zip(*found, strict=True))
        return i[np.argsort(j)], np.sort(j)

    def _cleaned(self, copies: Array) -> Array:
        sizes, movement = abs(copies[0]), _movement(copies)
        real = sizes > CANCELLATION * self.decisions.tol * movement
        if (dropped := ~real & (sizes > 0)).any():
            self._record(dropped=sizes[dropped] / movement[dropped])
        return copies * real

    def _record(self, kept: Any = np.inf, dropped: Any = 0.0) -> None:
        self.decisions.record(np.array([np.min(kept), np.max(dropped)]), 1, CANCELLATION)


def _shaken(copies: Array, rng: np.random.Generator) -> Array:
    """The first along the first axis as it is, and the others moved. One stands for all."""
    shakes = rng.uniform(-SHAKE, SHAKE, (COPIES + 1, *copies.shape[1:]))
    shakes[0] = 0
    return copies + shakes * copies


def _movement(copies: Array) -> Array:
    """How far a relative change of 1 in the data would move each entry, to first order."""
    return abs(copies[1:] - copies[0]).max(axis=0) / SHAKE


def _leading(block: Array) -> tuple[Array, Array]:
    """The row and column of the largest entry, or of a well-conditioned part of a large block."""
    if min(block.shape) < BLOCK_ROWS:
        i, j = divmod(int(abs(block).argmax()), block.shape[1])
        return np.array([i]), np.array([j])
    triangle, columns = qr(block, mode="r", pivoting=True)
    sizes = abs(triangle.diagonal())
    columns = columns[: np.count_nonzero(sizes >= BLOCK_RANGE * sizes[0])]
    return qr(block[:, columns].T, mode="r", pivoting=True)[1][: len(columns)], columns


def without_mode(system: System, mode: complex) -> System | None:
    """A scaled `system` less the motion at this `mode` that its outputs see least.

    The motion replaces the states in which it is largest. That is how a root is divided out of a
    polynomial: slow modes are not mixed with fast ones, and integrators stay exact. The caller
    must check that the motion was hidden.
    """
    (A, B, C, D, discrete), n = system, system.order
    shifted = A - mode * np.eye(n)
    outputs = C / power_of_two(peaks(C))[:, None] * OUTPUT_WEIGHT * (largest(shifted) or 1.0)
    pencil = Tableau.of(np.vstack([shifted, outputs])[None], RankDecisions())
    ones, bound = pencil.reduce(0, most=n - 1)
    motion = np.zeros(n, pencil.value.dtype)
    free = np.delete(np.arange(n), bound)[0]
    motion[free], motion[bound] = 1, -pencil.value[0, ones, free]
    span = np.array([motion.real, motion.imag][: 2 if mode.imag else 1])
    if np.linalg.matrix_rank(span) < len(span):
        return None
    gone, rest = pivot_columns(span)
    rows = np.eye(n)[rest]
    rows[:, gone] = -np.linalg.solve(span[:, gone], span[:, rest]).T
    A, B = (multiply_cleanly(rows, M, ROUNDING_IN_DATA) for M in (A[:, rest], B))
    return System(A, B, C[:, rest], D, discrete)
