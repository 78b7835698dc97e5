"""Gaussian elimination that knows which entries are zero, whatever their units.

Rotations spread the rounding of the largest entry over all, and a circuit has twenty decades
between its entries. Elimination mixes only what the equations connect. To tell a small entry from
one that has cancelled, it runs alongside on copies whose data and products are moved at random in
their last digits (Vignes, 1993). An entry is zero if it is small beside its own movement.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import qr

from .._linalg.arrays import EPS, Array
from .._linalg.cancellation import CANCELLATION
from .._linalg.double_double import difference, matrix_product, nearest, quotient
from .._linalg.rank import RankDecisions

# How far the copies are moved: well above rounding, and below any tolerance that is of use.
SHAKE = 2.0**-44
# Each product is moved too, by so many times its own rounding, which thus never looks steady.
PRODUCT_SHAKE = 2.0**8
# With so many copies, rounding looks steady in all of them less than once in a billion times.
COPIES = 3
# Up to so many entries, and so many of them not zero, elimination has 32 digits. A larger matrix
# takes its pivots in blocks, in double precision and at the speed of matrix products.
PRECISE_ENTRIES, PRECISE_NONZEROS = 250_000, 4000
# A block holds the pivots down to this share of its first, so that it is well conditioned.
BLOCK_RANGE = 1e-2


@dataclass
class Tableau:
    """A polynomial matrix, then its shaken `copies`, as (copies, powers, rows, columns)."""

    copies: Array
    decisions: RankDecisions
    rng: np.random.Generator

    @classmethod
    def of(cls, layers: Array, decisions: RankDecisions) -> "Tableau":
        """From the coefficients, as (powers, rows, columns)."""
        rng = np.random.default_rng(0)
        if layers.size <= PRECISE_ENTRIES and np.count_nonzero(layers) <= PRECISE_NONZEROS:
            layers = layers + 0j
        return cls(_shaken(layers[None], rng, SHAKE), decisions, rng)

    @property
    def value(self) -> Array:
        """The matrix itself, as (powers, rows, columns)."""
        return self.copies[0].real

    def part(self, rows: Array, columns: Array) -> "Tableau":
        """A copy of these rows and columns."""
        return replace(self, copies=self.copies[:, :, rows[:, None], columns])

    @property
    def T(self) -> "Tableau":
        """The transpose."""
        return replace(self, copies=self.copies.mT)

    def appended(self, copies: Array) -> Array:
        """Put further rows below, which may hold higher powers, and give their positions."""
        _, powers, rows, _ = self.copies.shape
        old = np.pad(self.copies, ((0, 0), (0, copies.shape[1] - powers), (0, 0), (0, 0)))
        self.copies = np.concatenate([old, copies], axis=2)
        return rows + np.arange(copies.shape[2])

    def subtract(self, powers: slice, rows: Array, columns: Array, *factors: Array) -> None:
        """Take the product of one or two `factors` from a block. They have the axes of `copies`."""
        if len(rows) and len(columns):
            block: Any = np.s_[:, powers, rows[:, None], columns]
            rounding = EPS if np.isrealobj(self.copies) else EPS**2
            product = _shaken(reduce(matrix_product, factors), self.rng, PRODUCT_SHAKE * rounding)
            self.copies[block] = self._cleaned(difference(self.copies[block], product))

    def solved(self, power: int, rows: Array, columns: Array) -> Array:
        """The copies of `rows`, combined so that this power holds the identity in `columns`."""
        pivot = self.copies[:, power, rows[:, None], columns][:, None]
        if len(rows) == 1:
            return quotient(self.copies[:, :, rows], np.where(pivot, pivot, pivot[0]))
        result = np.linalg.solve(pivot, self.copies[:, :, rows])
        return result * (CANCELLATION * self.decisions.tol * _movement(result) < abs(result[0]))

    def clear(self, power: int, rows: Array, columns: Array, others: Array) -> Array:
        """Make this power of `columns` zero in the `others`, by the pivot `rows`; see `solved`."""
        solved = self.solved(power, rows, columns)
        self._take(solved, power, columns, others, 0)
        return solved

    def substitute(self, rows: Array, columns: Array, others: Array) -> None:
        """Solve `rows`, which have a constant pivot, for `columns`, and put those in `others`."""
        solved = self.clear(0, rows, columns, others)
        if self.value[1, others[:, None], columns].any():
            if solved[0, -1].any():
                self.copies = np.pad(self.copies, ((0, 0), (0, 1), (0, 0), (0, 0)))
            self._take(solved[:, : len(self.value) - 1], 1, columns, others, 1)

    def _take(self, solved: Array, power: int, columns: Array, others: Array, lift: int) -> None:
        """Take from `others` this power of their `columns`, times `solved`, times s**lift."""
        others = others[self.value[power, others[:, None], columns].any(axis=1)]
        if len(others):
            present = solved[0].any(axis=1)
            used = np.flatnonzero(present.any(axis=0))
            depth = np.flatnonzero(present.any(axis=1))[-1] + 1
            weights = self.copies[:, power, others[:, None], columns][:, None]
            self.subtract(
                slice(lift, lift + depth), others, used, weights, solved[:, :depth, :, used]
            )
            self.copies[:, power, others[:, None], columns] = 0

    def dependent_rows(self, power: int, rows: Array, columns: Array) -> Array:
        """Combine `rows` so that this power is zero in as many as can be, and give those."""
        present = self.value[power, rows[:, None], columns] != 0
        # A row that has a column to itself depends on no other, and needs no arithmetic.
        while (own := present[:, present.sum(axis=0) == 1].any(axis=1)).any():
            rows, present = rows[~own], present[~own]
        for i, j, left in self.pivots(power, rows, columns):
            self.clear(power, i, j, left)
            rows = left
        return np.sort(rows)

    def pivots(
        self,
        power: int,
        rows: Array,
        columns: Array,
        weights: Array | None = None,
        most: int | None = None,
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Pivot rows and columns, and the rows that are left, until those are zero.

        The caller eliminates each pivot before the next is sought: the largest entry, after the
        columns are multiplied by `weights`. Among equals, the last is chosen.
        """
        rows, columns, spare = rows[::-1], columns[::-1], 0 if most is None else len(columns) - most
        while len(columns) > spare and (block := self.value[power, rows[:, None], columns]).any():
            block = block if weights is None else block * weights[columns]
            i, j = _leading(block, single=np.iscomplexobj(self.copies))
            i, j = i[: len(columns) - spare], j[: len(columns) - spare]
            chosen = self.copies[:, power, rows[i], columns[j]]
            if len(i) == 1:
                self._record(kept=abs(chosen[0]) / np.maximum(_movement(chosen), abs(chosen[0])))
            yield rows[i], columns[j], np.delete(rows, i)
            rows, columns = np.delete(rows, i), np.delete(columns, j)

    def reduce(
        self, power: int, rows: Array, columns: Array, most: int | None = None
    ) -> tuple[Array, Array]:
        """Bring a block to reduced echelon form, and give the rows and columns of its ones."""
        found = [(rows[:0], columns[:0])]
        for i, j, _ in self.pivots(power, rows, columns, most=most):
            self.copies[:, :, i] = self.clear(power, i, j, np.setdiff1d(rows, i))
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


def _shaken(copies: Array, rng: np.random.Generator, share: float) -> Array:
    """The first along the first axis as it is, and the others moved. One may stand for all."""
    shakes = rng.uniform(-share, share, (COPIES + 1, *copies.shape[1:]))
    shakes[0] = 0
    return difference(copies, (shakes * copies.real).astype(copies.dtype))


def _movement(copies: Array) -> Array:
    """How far a relative change of 1 in the data would move each entry, to first order."""
    return abs(nearest(copies[1:] - copies[0])).max(axis=0) / SHAKE


def _leading(block: Array, single: bool) -> tuple[Array, Array]:
    """The row and column of the largest entry, or else those of a well-conditioned part."""
    if single:
        i, j = divmod(int(abs(block).argmax()), block.shape[1])
        return np.array([i]), np.array([j])
    triangle, columns = qr(block, mode="r", pivoting=True)
    sizes = abs(triangle.diagonal())
    columns = columns[: np.count_nonzero(sizes >= BLOCK_RANGE * sizes[0])]
    return qr(block[:, columns].T, mode="r", pivoting=True)[1][: len(columns)], columns
