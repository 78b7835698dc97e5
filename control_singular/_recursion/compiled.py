"""The loops of `regular` and `steady`, compiled by numba. See there for what they do.

Importing this module imports numba, and compiles the loops or loads them from its cache.
"""

from collections.abc import Callable
from math import copysign, log, sqrt
from typing import Any

import numba
import numpy as np
from numba.core.types import BaseTuple, b1, f8, i8
from numba.extending import is_jitted

from .._linalg.arrays import Array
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

_VECTOR, _MATRIX, _STACK, _COUNTS = f8[::1], f8[:, ::1], f8[:, :, ::1], i8[::1]
_STACKS = BaseTuple.from_types([_STACK] * 3, Stacks)
_STATE = BaseTuple.from_types([_MATRIX] + [_VECTOR] * 3, State)
_STRETCH = BaseTuple.from_types([i8, _COUNTS] + [_MATRIX] * 3, Stretch)
_RESULTS = BaseTuple.from_types([_MATRIX] * 5 + [_VECTOR] * 2 + [b1[:, ::1]], Results)
_REFLECTIONS = BaseTuple.from_types([_STACK, _STACK, _MATRIX], Reflections)

_WORTH_BLAS = 8  # states; with fewer, the call takes longer than the product


def _compile(*signature: Any) -> Callable[[Any], Any]:
    """Compile now, for these argument types, so that no later call has to wait."""
    # Sums may be reordered, but NaN and inf keep their meaning.
    options: Any = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}

    def decorate(function: Any) -> Any:
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except RuntimeError:  # there is no place for a cache
            return numba.njit(signature, **options)(function)

    return decorate


@numba.njit(inline="always")
def _reflect(
    array: Array, i: int, tau: float, target: Array, first: int, last: int, width: int
) -> None:
    """Apply the reflection that row i of `array` holds to some rows of `target`."""
    pivot, start, end = np.uint64(i), np.uint64(i + 1), np.uint64(width)
    for row in range(np.uint64(first), np.uint64(last)):
        along = target[row, pivot]
        for j in range(start, end):
            along += target[row, j] * array[pivot, j]
        along *= tau
        target[row, pivot] -= along
        for j in range(start, end):
            target[row, j] -= along * array[pivot, j]


@_compile(_MATRIX, i8, _VECTOR)
def _triangularize(array: Array, rows: int, taus: Array) -> None:
    """Householder's LQ factorization of the first rows, stored as LAPACK stores it."""
    width = array.shape[1]
    for i in range(rows):
        head, tail = array[i, i], 0.0
        for j in range(np.uint64(i + 1), np.uint64(width)):
            tail += array[i, j] ** 2
        if tail < SQUARABLE**-2:
            taus[i] = 0.0
            if abs(head) < 1 / SQUARABLE:  # subnormal numbers are slow
                array[i, i] = 0.0
            continue
        length = -copysign(sqrt(head**2 + tail), head)
        scale = 1 / (head - length)
        for j in range(np.uint64(i + 1), np.uint64(width)):
            array[i, j] *= scale
        array[i, i], taus[i] = length, (length - head) / length
        _reflect(array, i, taus[i], array, i + 1, rows, width)


@_compile(_STACKS, _VECTOR, f8, _STATE, _STRETCH, _RESULTS, _REFLECTIONS)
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
    work, sources = np.empty((5, m + n)), np.empty((1, n + q))
    spread, ahead, probed, terms, limits = work[0], work[1], work[2], work[3], work[4]
    white, product, used = np.empty((2, m)), np.zeros((m + n, n)), np.empty(m + n, np.int64)
    array, tau, replay = kept.arrays[0], kept.taus[0], len(kept.factors) > 0
    for t in range(len(y)):
        a = entries[t] if len(dynamics) > 1 else 0
        b = entries[t] if len(noise) > 1 else 0
        c = entries[t] if len(control) > 1 else 0
        if replay:
            array, tau = kept.arrays[t], kept.taus[t]
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += S[i, j] ** 2
            spread[i] = sqrt(total)

        # The array [[C S, D], [A S, B]], and the same products for the mean and the probe.
        if n >= _WORTH_BLAS:
            np.dot(dynamics[a], S, product)
        k, rows = 0, 0
        for i in range(m + n):
            value, error, size, least = 0.0, 0.0, 0.0, 0.0
            for j in range(n):
                entry = dynamics[a, i, j]
                value += entry * mean[j]
                error += entry * probe[j]
                size += abs(entry) * spread[j]
                least += abs(entry) * floor[j]
            for j in range(u.shape[1]):
                value += control[c, i, j] * u[t, j]
            ahead[i] = value
            if i < m and y[t, i] != y[t, i]:
                continue
            for j in range(n):
                array[rows, j] = product[i, j]
            for j in range(n if n < _WORTH_BLAS else 0):
                entry = dynamics[a, i, j]
                if entry != 0.0:
                    for column in range(n):
                        array[rows, column] += entry * S[j, column]
            for j in range(q):
                array[rows, np.uint64(n + j)] = noise[b, i, j]
                size += abs(noise[b, i, j])
            probed[i] = error + size * PROBE[(first + t + PROBE_STRIDE * i) % len(PROBE)]
            terms[i] = size + least if i < m else size + floor[i - m]
            if i < m and gate < np.inf:
                total = 0.0
                for j in range(n + q):
                    total += array[rows, j] ** 2
                limits[i] = gate * sqrt(total)
            if i >= m or readings[t, i] == readings[t, i]:
                used[rows] = i
                k, rows = k + (i < m), rows + 1
        _triangularize(array, rows, tau)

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
            sources[0, j] = white[0, j] if j < k else 0.0
        for row in range(k - 1, -1, -1):
            out.standardized[t, used[row]] = white[0, row] * copysign(1.0, array[row, row])
            out.deviations[t, used[row]] = abs(array[row, row])
            _reflect(array, row, tau[row], sources, 0, 1, n + q)
        out.constants[t], out.loglikelihoods[t] = constant, -constant - misfit / 2
        for i in range(n):
            value = out.predicted[t, i] = mean[i]
            for j in range(n):
                value += S[i, j] * sources[0, j]
                if replay:
                    kept.factors[t, i, j] = S[i, j]
                S[i, j] = array[k + i, np.uint64(k + j)] if j <= i else 0.0
            out.filtered[t, i], mean[i] = value, ahead[m + i]
            probe[i], peak[i] = probed[m + i], terms[m + i]
    return len(y)


# Looking up the types of five named tuples takes longer than a small step. This entry skips that,
# and so trusts its caller to pass C-contiguous arrays of the types above.
advance_unchecked = advance.get_overload(advance.signatures[0]) if is_jitted(advance) else advance


@_compile(_REFLECTIONS, _MATRIX, _VECTOR, _MATRIX)
def retrace_means(kept: Reflections, standardized: Array, z: Array, coordinates: Array) -> None:
    """See `regular.retrace_means`."""
    _, arrays, taus = kept
    n, width = len(z), arrays.shape[2]
    sources = np.empty((1, width))
    for t in range(len(arrays) - 1, -1, -1):
        array, k = arrays[t], 0
        for i in range(standardized.shape[1]):
            if standardized[t, i] == standardized[t, i]:
                sources[0, k] = standardized[t, i] * copysign(1.0, array[k, k])
                k += 1
        for j in range(width - k):
            sources[0, k + j] = z[j] if j < n else 0.0
        for row in range(k + n - 1, -1, -1):
            _reflect(array, row, taus[t, row], sources, 0, 1, width)
        for j in range(n):
            z[j] = coordinates[t, j] = sources[0, j]


@_compile(_REFLECTIONS, _COUNTS, _MATRIX, b1, _STACK)
def retrace_errors(
    kept: Reflections, counts: Array, later: Array, smooth: bool, errors: Array
) -> None:
    """See `regular.retrace_errors`."""
    _, arrays, taus = kept
    n, width = len(later), arrays.shape[2]
    rows, spare = np.empty((n, width)), np.empty(n)
    for t in range(len(arrays) - 1, -1, -1):
        array, k = arrays[t], counts[t]
        for i in range(n):
            for j in range(width):
                rows[i, j] = i == j
        for row in range(k + n if smooth else k):
            _reflect(array, row, taus[t, row], rows, 0, n, width)
        for i in range(n):
            for j in range(n):
                spare[j] = 0.0
            for j in range(n):
                entry = rows[i, k + j]
                for column in range(n):
                    spare[column] += entry * later[j, column]
            for j in range(n + k):
                rows[i, j] = spare[j] if j < n else 0.0
        _triangularize(rows, n, spare)
        for i in range(n):
            for j in range(n):
                errors[t, i, j] = rows[i, j] if j <= i else 0.0
                if smooth:
                    later[i, j] = errors[t, i, j]


@_compile(_MATRIX, _MATRIX, _COUNTS, _MATRIX, _VECTOR, _STRETCH, _RESULTS)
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
    ahead, correction = np.empty(m + n), np.empty(2 * n)
    by_state, by_reading = dynamics.T.copy(), gains.T.copy()
    for t in range(len(u)):
        for i in range(m + n):
            ahead[i] = 0.0
            for j in range(u.shape[1]):
                ahead[i] += control[i, j] * u[t, j]
        for j in range(n):
            value = out.predicted[t, j] = x[j]
            correction[j] = correction[n + j] = 0.0
            for i in range(m + n):
                ahead[i] += by_state[j, i] * value
        for j in range(len(used)):
            value = readings[t, used[j]] - ahead[used[j]]
            for i in range(2 * n):
                correction[i] += by_reading[j, i] * value
        for i in range(m):
            out.innovations[t, i] = y[t, i] - ahead[i]
        for i in range(n):
            out.filtered[t, i], x[i] = x[i] + correction[n + i], ahead[m + i] + correction[i]
