"""Sensors that repeat others, noise and all, whatever the state is.

Which do so depends only on the model and on which sensors are read. So it is worked out once for
each pattern, and the filter gets a set of readings without repetitions.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._linalg.square_root import graded_triangular, log_volume
from .._linalg.tolerances import ROUNDING
from .model import Model, Problem, StateSizes, collapsed, side_by_side

# Sensors have noise of their own if no combination cancels it to less than this share.
OWN_NOISE = 1e-6
# A sensor counts as a repetition of others only with weights below this. Larger ones would cost
# digits, and are left to the rank decisions of each step.
LARGEST_REPETITION_WEIGHT = 1e3

_MOST_REMEMBERED = 256  # patterns of single samples
_AT_ONCE = 2**19  # entries in the matrices of samples that are merged together


class Repetitions(NamedTuple):
    """For each of some patterns, how the sensors that are read depend on those that are `kept`.

    With the inputs' share taken off, consistent readings y are ``embedding @ y``, which uses only
    the kept ones. Others are ``misfit @ y`` away from the nearest that are consistent.
    `log_volume` is that by which the embedding stretches the kept readings.
    """

    kept: Array
    embedding: Array
    misfit: Array
    log_volume: Array


class Redundancy:
    """The repetitions among the sensors of a model.

    `possible` says whether there are any. `exact` says whether a combination of the sensors
    that are left is free of noise, and `predictable` whether the model may come to know its value
    beforehand, as no process noise of its own reaches it in one step.
    """

    def __init__(self, model: Model, sizes: StateSizes) -> None:
        m, self._model = model.sensors, model
        C, D = collapsed(model.dynamics[:, :m]), collapsed(model.noise[:, :m])
        self._remembered: dict[bytes, Repetitions] = {}
        self.possible = self.exact = self.predictable = not _independent(D)
        if not self.exact:
            return
        level = np.median(np.append(sizes.floor / sizes.units, 0.0)) or 1.0
        self._rows = side_by_side(C * (level * sizes.units), D, model.arbitrary[None, :m])
        kept = _dependence(_unit_rows(self._rows)[0], np.ones((len(self._rows), m), bool))[0]
        self.possible = not kept.all()
        own = self._rows.shape[2] * (len(self._rows) > 1)
        self.at_once = 1 + _AT_ONCE // (m * (m + own))  # samples
        self.exact = not (self.possible and _independent(D, kept))
        noises = np.count_nonzero(model.noise[0].any(axis=0))
        felt = side_by_side(D[:1], C[:1] @ model.noise[:1, m:])
        self.predictable = self.exact and (
            noises < kept[0].sum() or not _independent(felt, kept[:1])
        )

    def at(self, samples: Array, present: Array) -> tuple[Repetitions, Array]:
        """The patterns of these samples, whose sensors `present` are read, and which has which."""
        if len(self._rows) > 1:
            entries = self._model.entries(samples[0], samples[-1] + 1)[samples - samples[0]]
            return _repetitions(self._rows[entries], present), np.arange(len(samples))
        if len(samples) > 1:
            packed = np.ascontiguousarray(np.packbits(present, axis=1))
            keys = packed.view(f"V{packed.shape[1]}")[:, 0]
            _, first, which = np.unique(keys, return_index=True, return_inverse=True)
            return _repetitions(self._rows, present[first]), which
        key = present.tobytes()
        if key not in self._remembered:
            if len(self._remembered) == _MOST_REMEMBERED:
                self._remembered.clear()
            self._remembered[key] = _repetitions(self._rows, present)
        return self._remembered[key], np.zeros(1, int)

    def merge(self, start: int, y: Array, u: Array) -> tuple[Array, Array, Array]:
        """Readings without repetitions, the misfits taken off them, and the log-volumes.

        `y` and `u` are (time, signals), from the sample `start` on.
        """
        stop, present = start + len(y), ~np.isnan(y)
        found, which = self.at(np.arange(start, stop), present)
        free = y
        if u.size:
            free = y - (self._model.sensing(start, stop).control @ u[..., None])[..., 0]
        misfits = np.einsum("tij,tj->ti", found.misfit[which], np.where(present, free, 0.0))
        return np.where(found.kept[which], y - misfits, np.nan), misfits, found.log_volume[which]


class Readings:
    """A copy of a record, with time first. `merged` is `y` without its repetitions."""

    def __init__(self, problem: Problem, redundancy: Redundancy) -> None:
        self.y = self.merged = np.array(problem.outputs.T, float, order="C")
        self.u = np.array(problem.inputs.T, float, order="C")
        self.log_volumes, self._redundancy = np.zeros(len(self.y)), redundancy
        self.dropped: dict[tuple[int, int], float] = {}  # by sensor and sample
        self._chunks: list[slice] = []
        if redundancy.possible:
            self.merged, self.misfits = np.empty(self.y.shape), np.empty(self.y.shape)
            length, size = len(self.y), redundancy.at_once
            self._chunks = [slice(k, min(k + size, length)) for k in range(0, length, size)]
        for chunk in self._chunks:
            self._merge(chunk)

    @property
    def present(self) -> Array:
        """Which sensors have a reading that counts."""
        return ~np.isnan(self.y)

    def used(self, sample: int) -> Array:
        """The positions of the sensors that the filter reads at a sample."""
        return np.flatnonzero(~np.isnan(self.merged[sample]))

    def drop(self, sample: int, sensors: Array) -> bool:
        """Take the readings of a mask of sensors out of a sample, and say if there were any."""
        if np.isnan(self.y[sample, sensors]).all():
            return False
        for sensor in np.flatnonzero(sensors & ~np.isnan(self.y[sample])).tolist():
            self.dropped[sensor, sample], self.y[sample, sensor] = self.y[sample, sensor], np.nan
        if self._redundancy.possible:
            self._merge(slice(sample, sample + 1))
        return True

    def stretch(self, sample: int, support: Array | None) -> float:
        """The log-volume that repetitions add to a support, beyond what `log_volumes` has."""
        if support is None or not self._redundancy.possible:
            return 0.0
        found, _ = self._redundancy.at(np.array([sample]), ~np.isnan(self.y[sample, None]))
        own, embedded = (
            log_volume(graded_triangular(basis.T).diagonal())
            for basis in (support, found.embedding[0][:, self.used(sample)] @ support)
        )
        return embedded - own - float(found.log_volume[0])

    def misfit_maps(self, tol: float | None = None) -> Iterator[tuple[slice, Array]]:
        """Stretches, and each sample's map to its misfits. With `tol`, only if sensors differ."""
        for chunk in self._chunks:
            y = self.y[chunk]
            if tol is None or (np.abs(self.misfits[chunk]) > tol * np.abs(y)).any():
                found, which = self._redundancy.at(np.arange(chunk.start, chunk.stop), ~np.isnan(y))
                yield chunk, found.misfit[which]

    def _merge(self, chunk: slice) -> None:
        parts = self._redundancy.merge(chunk.start, self.y[chunk], self.u[chunk])
        self.merged[chunk], self.misfits[chunk], self.log_volumes[chunk] = parts


def _unit_rows(rows: Array) -> tuple[Array, Array]:
    sizes = np.linalg.norm(rows, axis=2, keepdims=True)
    sizes[sizes == 0] = 1.0
    return rows / sizes, sizes


def _independent(noise: Array, kept: Array | None = None) -> bool:
    """Whether the sensors, or those that are kept, have noise of their own at every sample."""
    rows, identity = _unit_rows(noise)[0], np.eye(noise.shape[1])
    gram = rows @ rows.mT
    if kept is not None:
        gram = np.where(kept[:, None] & kept[:, :, None], gram, identity)
    try:
        np.linalg.cholesky(gram - OWN_NOISE**2 * identity)
    except np.linalg.LinAlgError:
        return False
    return True


def _dependence(rows: Array, present: Array) -> tuple[Array, Array]:
    """Which unit rows add to those before them, and for the others a combination that vanishes.

    This is the Gram-Schmidt process, run on all patterns side by side.
    """
    count, m = present.shape
    basis, weights = np.zeros((count, m, rows.shape[2])), np.zeros((count, m, m))
    kept, checks = present.copy(), np.zeros((count, m, m))
    for i in range(m):
        rest, combination = rows[:, i, None], np.eye(m)[i]
        for _ in range(2):
            along = rest @ basis.mT
            rest, combination = rest - along @ basis, combination - along @ weights
        rest, combination = rest[:, 0], combination[:, 0]
        length, terms = np.linalg.norm(rest, axis=1), np.abs(combination).sum(axis=1)
        kept[:, i] &= (length > ROUNDING * terms) | (terms > LARGEST_REPETITION_WEIGHT)
        scale = (kept[:, i] / np.where(length > 0, length, np.inf))[:, None]
        basis[:, i], weights[:, i] = scale * rest, scale * combination
        repeats = (present[:, i] & ~kept[:, i])[:, None]
        checks[:, i] = np.where(repeats & (np.abs(combination) > ROUNDING), combination, 0.0)
    return kept, checks


def _repetitions(rows: Array, present: Array) -> Repetitions:
    rows, sizes = _unit_rows(rows)
    kept, checks = _dependence(rows, present)
    identity = np.eye(present.shape[1])
    repeated = (present & ~kept)[:, None]
    misfit = checks.mT @ np.linalg.solve(checks @ checks.mT + identity * ~repeated, checks)
    embedding = identity * present[:, None] - sizes * checks / sizes.mT
    # With the largest rows first, the volume is accurate for sensors in any units.
    square = np.concatenate([embedding * kept[:, None], identity * ~kept[:, None]], axis=1)
    order = np.argsort(-np.abs(square).max(axis=2), axis=1)
    root = np.linalg.qr(np.take_along_axis(square, order[..., None], axis=1), mode="r")
    volume = np.log(np.abs(np.einsum("pii->pi", root))).sum(axis=1)
    return Repetitions(kept, embedding, sizes * misfit / sizes.mT, volume)
