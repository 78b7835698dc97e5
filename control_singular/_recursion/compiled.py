"""The loops of `regular` and `steady`, compiled by numba. See there for what they do.

Importing this module imports numba, and compiles the loops or loads them from its cache.
"""

from collections.abc import Callable
from contextlib import suppress
from math import copysign, log, sqrt
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.types import BaseTuple, b1, f8, i8

from .._linalg.arrays import Array
from .lanes import LANES, add, load, store, zeros
from .model import SQUARABLE, Stacks
from .regular import (
    CLEARLY_NONSINGULAR,
    PROBE,
    PROBE_STRIDE,
    REGULAR_GROWTH,
    Reflections,
    Results,
    State,
    Stretch,
)
from .singular import HALF_LOG_TWO_PI

if getattr(numba.config, "DISABLE_JIT", False):
    raise ImportError("numba is switched off")

VECTOR, MATRIX, STACK, COUNTS = f8[::1], f8[:, ::1], f8[:, :, ::1], i8[::1]
STACKS = BaseTuple.from_types([STACK] * 3, Stacks)
_STATE = BaseTuple.from_types([MATRIX] + [VECTOR] * 3, State)
STRETCH = BaseTuple.from_types([i8, COUNTS] + [MATRIX] * 3, Stretch)
RESULTS = BaseTuple.from_types([MATRIX] * 5 + [VECTOR] * 2 + [b1[:, ::1]], Results)
_REFLECTIONS = BaseTuple.from_types([STACK, STACK, MATRIX], Reflections)

_PERIOD = len(PROBE)
OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract"},  # sums may be reordered; NaN and inf keep their meaning
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}
_NO_WRAPPER: dict[str, Any] = {"no_cpython_wrapper": True}
_helper = numba.njit(forceinline=True, **OPTIONS, **_NO_WRAPPER)


class _Cache(FunctionCache):
    """numba's cache, which may be damaged or full without harm."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def compile_now(*signature: Any) -> Callable[[Any], Any]:
    """Compile now, for these argument types, so that no later call has to wait."""

    def decorate(function: Any) -> Any:
        loop: Any = numba.njit(**OPTIONS)(function)
        with suppress(RuntimeError):  # there is no place for a cache
            loop._cache = _Cache(function)
        loop.compile(signature)
        loop.disable_compile()
        return loop

    return decorate


@_helper
def _padded(rows: int, columns: int) -> Array:
    """Zeros, with rows that are whole vectors and do not straddle the processor's cache lines."""
    width = -(-columns // LANES) * LANES
    room = np.zeros(rows * width + LANES)
    first = -(np.int64(room.ctypes.data) // room.itemsize) % LANES
    return room[first : first + rows * width].reshape((rows, width))


@_helper
def _combine(weights: Array, first: int, matrix: Array, target: Array, row: int) -> None:
    """``target[row] = weights[first:] @ matrix[first : len(weights)]``, for padded matrices."""
    for lane in range(0, matrix.shape[1], 2 * LANES):
        other, total, other_total = min(lane + LANES, matrix.shape[1] - LANES), zeros(), zeros()
        for j in range(first, len(weights)):
            total = add(total, weights[np.uint64(j)], load(matrix, j, lane))
            other_total = add(other_total, weights[np.uint64(j)], load(matrix, j, other))
        store(target, row, lane, total)
        store(target, row, other, other_total)


@_helper
def _reflect(array: Array, i: int, tau: float, vector: Array) -> None:
    """Apply the reflection that row i of `array` holds."""
    pivot, start, end = np.uint64(i), np.uint64(i + 1), np.uint64(len(vector))
    along = vector[pivot]
    for j in range(start, end):
        along += vector[j] * array[pivot, j]
    along *= tau
    vector[pivot] -= along
    for j in range(start, end):
        vector[j] -= along * array[pivot, j]


@_helper
def _reflect_columns(array: Array, i: int, tau: float, columns: Array, lane: int) -> None:
    """The same for the padded `columns` from this `lane` on, two vectors at a time."""
    pivot, width = np.uint64(i), len(columns)
    while lane < columns.shape[1]:
        other = min(lane + LANES, columns.shape[1] - LANES)  # or the same one twice
        along, other_along = load(columns, i, lane), load(columns, i, other)
        for j in range(i + 1, width):
            weight = array[pivot, np.uint64(j)]
            along = add(along, weight, load(columns, j, lane))
            other_along = add(other_along, weight, load(columns, j, other))
        along, other_along = add(zeros(), -tau, along), add(zeros(), -tau, other_along)
        for j in range(i, width):
            weight = array[pivot, np.uint64(j)] if j > i else 1.0
            entries, other_entries = load(columns, j, lane), load(columns, j, other)
            store(columns, j, lane, add(entries, weight, along))
            store(columns, j, other, add(other_entries, weight, other_along))
        lane += 2 * LANES


@_helper
def _triangularize(columns: Array, skip: int, used: Array, array: Array, taus: Array) -> None:
    """Householder's QR factorization of the padded `columns` that are `used`, which it spoils.

    They are counted from the column `skip`. `array` gets the transpose of what LAPACK would store.
    """
    for i in range(len(used)):
        row, place = np.uint64(i), skip + used[np.uint64(i)]
        column, lane = np.uint64(place), place - place % LANES
        for j in range(row):
            array[row, j] = columns[j, column]
        # The neighbours in the column's own vector are reflected along with finding the reflection.
        # Two sums take turns, so that no addition waits for the one before it.
        head, tail, along, tail_too, along_too = columns[row, column], 0.0, zeros(), 0.0, zeros()
        for j in range(i + 1, len(columns)):
            entry = columns[np.uint64(j), column]
            tail, tail_too = tail_too, tail + entry**2
            along, along_too = along_too, add(along, entry, load(columns, j, lane))
        tail, along = tail + tail_too, add(along, 1.0, along_too)
        if tail < SQUARABLE**-2:
            length, scale, tau = head * (abs(head) > 1 / SQUARABLE), 0.0, 0.0  # subnormals are slow
        else:
            length = -copysign(sqrt(head**2 + tail), head)
            scale, tau = 1 / (head - length), (length - head) / length
        array[row, row], taus[row] = length, tau
        along = add(zeros(), -tau, add(load(columns, i, lane), scale, along))
        store(columns, i, lane, add(load(columns, i, lane), 1.0, along))
        for j in range(i + 1, len(columns)):
            weight = array[row, np.uint64(j)] = scale * columns[np.uint64(j), column]
            store(columns, j, lane, add(load(columns, j, lane), weight, along))
        _reflect_columns(array, i, tau, columns, lane + LANES)


@compile_now(STACKS, VECTOR, f8, _STATE, STRETCH, RESULTS, _REFLECTIONS)
def advance(
    model: Stacks,
    floor: Array,
    gate: float,
    state: State,
    data: Stretch,
    out: Results,
    kept: Reflections,
) -> int:
    """See `regular.advance`."""
    dynamics, noise, control = model
    S, mean, probe, peak = state
    first, entries, y, readings, u = data
    n, m, q = len(mean), y.shape[1], noise.shape[2]
    spread, sources, white = np.empty(n), np.empty(n + q), np.empty((2, m))
    used, factor = np.empty(m + n, np.int64), S.T.copy()
    # The matrices are held transposed, so that each operation serves several of their rows.
    F, magnitudes, N = _padded(n, m + n), _padded(n, m + n), _padded(q, m + n)
    columns, work = _padded(n + q, m + n), _padded(7, m + n)
    skip = -(m + n) % LANES  # padding in front drops out of the triangularization at once
    ahead, probed, own, least = work[0, skip:], work[1, skip:], work[2, skip:], work[3, skip:]
    noisy, terms, limits = work[4], work[5], work[6]
    array, tau, replay = kept.arrays[0], kept.taus[0], len(kept.factors) > 0
    for t in range(len(y)):
        if not t or (len(dynamics) > 1 and entries[t] != entries[t - 1]):
            a = entries[t] if len(dynamics) > 1 else 0
            for i in range(m + n):
                for j in range(n):
                    entry, place = dynamics[a, i, j], np.uint64(skip + i)
                    F[j, place], magnitudes[j, place] = entry, abs(entry)
            _combine(floor, 0, magnitudes, work, 3)
        if not t or (len(noise) > 1 and entries[t] != entries[t - 1]):
            b = entries[t] if len(noise) > 1 else 0
            for i in range(m + n):
                noisy[i] = 0.0
                for j in range(q):
                    N[j, skip + i] = noise[b, i, j]
                    noisy[i] += abs(noise[b, i, j])
        c = entries[t] if len(control) > 1 else 0
        if replay:
            array, tau = kept.arrays[t], kept.taus[t]
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += S[i, j] ** 2
            spread[i] = sqrt(total)

        # The array [[C S, D], [A S, B]], and the same products for the mean and the probe.
        for j in range(n):
            _combine(factor[j], j if t else 0, F, columns, j)  # S is triangular after a step
        for j in range(q):
            for lane in range(0, N.shape[1], LANES):
                store(columns, n + j, lane, load(N, j, lane))
        _combine(mean, 0, F, work, 0)
        _combine(probe, 0, F, work, 1)
        _combine(spread, 0, magnitudes, work, 2)
        k, rows = 0, 0
        for i in range(m + n):
            for j in range(u.shape[1]):
                ahead[i] += control[c, i, j] * u[t, j]
            size = own[i] + noisy[i]
            probed[i] += size * PROBE[np.uint64(first + t + PROBE_STRIDE * i) % np.uint64(_PERIOD)]
            terms[i] = size + least[i] if i < m else size + floor[i - m]
            if i < m and gate < np.inf:
                total = 0.0
                for j in range(n + q):
                    total += columns[j, skip + i] ** 2
                limits[i] = gate * sqrt(total)
            if i >= m or readings[t, i] == readings[t, i]:
                used[rows] = i
                k, rows = k + (i < m), rows + 1
        _triangularize(columns, skip, used[:rows], array, tau)

        # Now it is [[W, 0], [K W, S']]. Whiten by W, and stop if rounding may have spoilt it.
        constant, misfit = k * HALF_LOG_TWO_PI, 0.0
        for row in range(k):
            i, pivot = used[row], array[row, row]
            value, error = readings[t, i] - ahead[i], probed[i]
            for j in range(row):
                value -= array[row, j] * white[0, j]
                error -= array[row, j] * white[1, j]
            if not (replay or abs(pivot) > CLEARLY_NONSINGULAR * (terms[i] + abs(error))):
                return t
            white[0, row], white[1, row] = value / pivot, error / pivot
            constant += log(abs(pivot))
            misfit += white[0, row] ** 2
        for i in range(m, m + n):
            for j in range(k):
                ahead[i] += array[k + i - m, j] * white[0, j]
                probed[i] -= array[k + i - m, j] * white[1, j]
            terms[i] = max(terms[i], peak[i - m])
            if not (replay or abs(probed[i]) <= REGULAR_GROWTH * terms[i] < np.inf):
                return t
        outlying = False
        for i in range(m):
            out.innovations[t, i] = y[t, i] - ahead[i]
            out.standardized[t, i] = out.deviations[t, i] = np.nan
            if gate < np.inf and abs(out.innovations[t, i]) > limits[i] > 0:
                out.rejected[t, i] = outlying = True
        if outlying:
            return t

        for j in range(n + q):
            sources[j] = white[0, j] if j < k else 0.0
        for row in range(k - 1, -1, -1):
            out.standardized[t, used[row]] = white[0, row] * copysign(1.0, array[row, row])
            out.deviations[t, used[row]] = abs(array[row, row])
            _reflect(array, row, tau[row], sources)
        out.constants[t], out.loglikelihoods[t] = constant, -constant - misfit / 2
        for i in range(n):
            value = out.predicted[t, i] = mean[i]
            for j in range(n):
                value += S[i, j] * sources[j]
            for j in range(n if replay else 0):
                kept.factors[t, i, j] = S[i, j]
            for j in range(i + 1 if t else n):
                S[i, j] = factor[j, i] = array[k + i, np.uint64(k + j)] if j <= i else 0.0
            out.filtered[t, i], mean[i] = value, ahead[m + i]
            probe[i], peak[i] = probed[m + i], terms[m + i]
    return len(y)


# Looking up the types of five named tuples takes longer than a small step. This entry skips that,
# and so trusts its caller to pass C-contiguous arrays of the types above.
advance_unchecked = advance.get_overload(advance.signatures[0])


@compile_now(_REFLECTIONS, MATRIX, VECTOR, MATRIX)
def retrace_means(kept: Reflections, standardized: Array, z: Array, coordinates: Array) -> None:
    """See `regular.retrace_means`."""
    _, arrays, taus = kept
    n, width = len(z), arrays.shape[2]
    sources = np.empty(width)
    for t in range(len(arrays) - 1, -1, -1):
        array, k = arrays[t], 0
        for i in range(standardized.shape[1]):
            if standardized[t, i] == standardized[t, i]:
                sources[k] = standardized[t, i] * copysign(1.0, array[k, k])
                k += 1
        for j in range(width - k):
            sources[k + j] = z[j] if j < n else 0.0
        for row in range(k + n - 1, -1, -1):
            _reflect(array, row, taus[t, row], sources)
        for j in range(n):
            z[j] = coordinates[t, j] = sources[j]


@compile_now(_REFLECTIONS, COUNTS, MATRIX, b1, STACK)
def retrace_errors(
    kept: Reflections, counts: Array, later: Array, smooth: bool, errors: Array
) -> None:
    """See `regular.retrace_errors`."""
    _, arrays, taus = kept
    n, width = len(later), arrays.shape[2]
    columns, moved, used = _padded(width, n), _padded(n, n), np.arange(n)
    array, spare, factor = np.empty((n, width)), np.empty(n), later.T.copy()
    for t in range(len(arrays) - 1, -1, -1):
        k = counts[t]
        for j in range(width):
            for i in range(n):
                columns[j, i] = i == j
        for row in range(k + n if smooth else k):
            _reflect_columns(arrays[t], row, taus[t, row], columns, 0)
        for j in range(n):
            _combine(factor[j], 0, columns[k:], moved, j)
        for j in range(n):
            for lane in range(0, moved.shape[1], LANES):
                store(columns, k + j, lane, load(moved, j, lane))
        _triangularize(columns[k:], 0, used, array, spare)
        for i in range(n):
            for j in range(n):
                errors[t, i, j] = array[i, j] if j <= i else 0.0
                if smooth:
                    later[i, j] = factor[j, i] = errors[t, i, j]


@compile_now(MATRIX, MATRIX, COUNTS, MATRIX, VECTOR, STRETCH, RESULTS)
def repeat(
    dynamics: Array,
    control: Array,
    used: Array,
    gains: Array,
    x: Array,
    data: Stretch,
    out: Results,
) -> None:
    """See `steady.repeat`."""
    _, _, y, readings, u = data
    m, n = y.shape[1], len(x)
    by_state, by_reading = _padded(n, m + n), _padded(len(used), 2 * n)
    ahead, correction, v = _padded(1, m + n), _padded(1, 2 * n), np.empty(len(used))
    for i in range(m + n):
        for j in range(n):
            by_state[j, i] = dynamics[i, j]
    for i in range(2 * n):
        for j in range(len(used)):
            by_reading[j, i] = gains[i, j]
    for t in range(len(u)):
        _combine(x, 0, by_state, ahead, 0)
        for j in range(u.shape[1]):
            for i in range(m + n):
                ahead[0, i] += control[i, j] * u[t, j]
        for j in range(len(used)):
            v[j] = readings[t, used[j]] - ahead[0, used[j]]
        _combine(v, 0, by_reading, correction, 0)
        for i in range(m):
            out.innovations[t, i] = y[t, i] - ahead[0, i]
        for i in range(n):
            out.predicted[t, i], out.filtered[t, i] = x[i], x[i] + correction[0, np.uint64(n + i)]
            x[i] = ahead[0, np.uint64(m + i)] + correction[0, i]
