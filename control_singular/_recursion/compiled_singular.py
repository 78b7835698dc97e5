"""The step of `singular` and the checks of `follow_rounding` as one loop, compiled by numba.

It serves where nothing is arbitrary, and stops before any sample at which a rank is not clear or a
check might object. The step in NumPy then takes that sample, and is the only one to speak.

Every quantity is an array whose rows are [sensors; next state; present state]. The sensors are put
in order: those that carry the innovation, then those that these imply. Eliminating the first group
from the other rows applies the Kalman gain, and eliminating the second the free gain.
"""

from math import copysign, log, sqrt

import numpy as np
from numba.core.types import BaseTuple, f8, i8

from .._linalg.arrays import EPS, Array
from .checks import (
    DROWNED_INNOVATION,
    DROWNING_ROUNDING,
    NARROW_MARGIN,
    NOTICEABLE_ERROR,
    NOTICEABLE_GROWTH,
    ROUNDING_ALLOWANCE,
)
from .compiled import COUNTS, MATRIX, RESULTS, STACK, STACKS, STRETCH, VECTOR, compile_now
from .model import SQUARABLE, Stacks
from .regular import Results, Stretch
from .singular import HALF_LOG_TWO_PI, INNOVATION_TOL_FRACTION, LEAST_ROUNDING_SHARE
from .singular_loop import Carried, Steps

_CARRIED = BaseTuple.from_types([MATRIX] * 3 + [VECTOR] * 3, Carried)
_STEPS = BaseTuple.from_types([STACK] * 3, Steps)
_VIEW = f8[:, :]
_SWEEPS = 30  # of Jacobi's method, which as a rule needs five


@compile_now(MATRIX, i8, i8, i8)
def _norm(array: Array, row: int, start: int, stop: int) -> float:
    """The length of a part of a row."""
    total = 0.0
    for j in range(start, stop):
        total += array[row, np.uint64(j)] ** 2
    return sqrt(total)


@compile_now(_VIEW, _VIEW)
def _copy(source: Array, target: Array) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@compile_now(MATRIX, MATRIX, _VIEW, COUNTS, i8)
def _effects(dynamics: Array, factor: Array, fresh: Array, rows: Array, spare: int) -> Array:
    """These `rows` of [[dynamics @ factor, fresh], [factor, 0]], and so many more of zeros."""
    n, width = factor.shape
    effects = np.zeros((len(rows) + n + spare, width + fresh.shape[1]))
    for i, row in enumerate(rows):
        for k in range(n):
            for j in range(width):
                effects[i, j] += dynamics[row, k] * factor[k, j]
        for j in range(fresh.shape[1]):
            effects[i, width + j] = fresh[row, j]
    _copy(factor, effects[len(rows) :])
    return effects


@compile_now(MATRIX, i8, i8)
def _triangularize(array: Array, count: int, start: int) -> None:
    """Reflect the columns from `start` on, so that the first so many rows are triangular there."""
    width = array.shape[1]
    for i in range(count):
        pivot = start + i
        head, tail = array[i, pivot], _norm(array, i, pivot + 1, width)
        length = head * (abs(head) > 1 / SQUARABLE)  # subnormal numbers are slow
        if tail > 1 / SQUARABLE:
            length = -copysign(sqrt(head**2 + tail**2), head)
            array[i, pivot] = head - length
            for row in range(i + 1, len(array)):
                along = 0.0
                for j in range(pivot, width):
                    along += array[row, np.uint64(j)] * array[i, np.uint64(j)]
                along /= length * (head - length)
                for j in range(pivot, width):
                    array[row, np.uint64(j)] += along * array[i, np.uint64(j)]
        for j in range(pivot, width):
            array[i, j] = length if j == pivot else 0.0


@compile_now(MATRIX, MATRIX, i8)
def _eliminate(array: Array, triangle: Array, count: int) -> None:
    """Whiten the first so many rows by the `triangle`, and take their share off the later rows."""
    for i in range(count):
        for j in range(array.shape[1]):
            array[i, j] /= triangle[i, i]
        for row in range(i + 1, len(array)):
            for j in range(array.shape[1]):
                array[row, j] -= triangle[row, i] * array[i, j]


@compile_now(MATRIX, i8, f8)
def _orthogonalize(rows: Array, width: int, negligible: float) -> None:
    """Rotate pairs of rows until their first `width` columns are orthogonal: Jacobi's SVD."""
    for _ in range(_SWEEPS):
        turned = False
        for a in range(len(rows)):
            for b in range(a):
                first = second = cross = 0.0
                for j in range(width):
                    first, second = first + rows[a, j] ** 2, second + rows[b, j] ** 2
                    cross += rows[a, j] * rows[b, j]
                if min(first, second) > negligible**2 and cross**2 > 16 * EPS**2 * first * second:
                    ratio, turned = (second - first) / (2 * cross), True
                    tangent = copysign(1.0, ratio) / (abs(ratio) + sqrt(1 + ratio**2))
                    cosine = 1 / sqrt(1 + tangent**2)
                    for j in range(rows.shape[1]):
                        x, y = cosine * rows[a, j], cosine * rows[b, j]
                        rows[a, j], rows[b, j] = x - tangent * y, y + tangent * x
        if not turned:
            return


@compile_now(MATRIX, VECTOR, f8, MATRIX, VECTOR)
def _decide_rank(
    random: Array, reference: Array, threshold: float, null: Array, volume: Array
) -> int:
    """The rank of the first rows of `random`, over their `reference`, or -1 if it is not clear.

    `null` gets the projector on the combinations of those that vanish, and `volume` the logarithm
    of the pseudo-determinant of the rows.
    """
    k, width, rank = len(reference), random.shape[1], 0
    rows, support = np.zeros((k, width + k)), np.zeros((k, k))
    for i in range(k):
        rows[i, width + i] = 1.0
        for j in range(width):
            rows[i, j] = random[i, j] / reference[i]
    _orthogonalize(rows, width, 1e-4 * threshold)
    for i in range(k):
        value = _norm(rows, i, 0, width)
        if value > NARROW_MARGIN**2 * threshold:
            for a in range(k):
                place = 0  # with the largest first, the volume is accurate in any units
                for b in range(k):
                    place += reference[b] > reference[a] or (reference[b] == reference[a] and b < a)
                support[rank, place] = value * reference[a] * rows[i, width + a]
            rank += 1
        elif value < threshold / NARROW_MARGIN:
            for a in range(k):
                for b in range(k):
                    null[a, b] += rows[i, width + a] * rows[i, width + b]
        else:
            return -1
    _triangularize(support[:rank], rank, 0)
    for i in range(rank):
        volume[0] += log(abs(support[i, i]))
    return rank


@compile_now(MATRIX, i8, COUNTS)
def _implied_last(null: Array, rank: int, rows: Array) -> Array:
    """The `rows`, with the sensors that weigh most in the `null` projector behind the others."""
    k, left, ordered = len(null), null.copy(), rows.copy()
    for place in range(rank, k):
        best = 0
        for i in range(k):
            best = i if left[i, i] > left[best, best] else best
        for a in range(k):
            share = left[a, best] / left[best, best] if a != best else 0.0
            for b in range(k):
                left[a, b] -= share * left[best, b]
        ordered[place], left[best, best] = rows[best], -1.0
    place = 0
    for i in range(k):
        if left[i, i] > -0.5:
            ordered[place], place = rows[i], place + 1
    return ordered


@compile_now(VECTOR, f8, f8)
def _recorded(coefficients: Array, value: float, terms: float) -> float:
    """`Precision.error` for one signal."""
    step, share, most, single = coefficients
    return min(max(step, share * value), most) + single * terms


@compile_now(MATRIX, MATRIX, f8, MATRIX, VECTOR, VECTOR, VECTOR, MATRIX)
def _data_rounding(
    dynamics: Array, control: Array, tol: float, formats: Array, x: Array, u: Array, y: Array,
    fresh: Array,
) -> None:  # fmt: skip
    """Put into `fresh` the factor that `Checks.rounding_of` gives."""
    m, size = len(y), len(dynamics)
    for i in range(size):
        value = abs(y[i]) if i < m and y[i] == y[i] else 0.0
        terms = value
        for j in range(len(x)):
            terms += abs(dynamics[i, j] * x[j])
        for j in range(len(u)):
            terms += abs(control[i, j] * u[j])
            fresh[i, size + j] = control[i, j] * _recorded(formats[m + j], abs(u[j]), abs(u[j]))
        fresh[i, i] = tol * terms + (_recorded(formats[i], value, terms) if i < m else 0.0)


@compile_now(MATRIX, COUNTS, COUNTS, MATRIX, VECTOR, f8)
def _agrees(
    linear: Array, order: Array, rows: Array, null: Array, reference: Array, tol: float
) -> bool:
    """Whether rounding explains the misfit of the `null` combinations of the sensors in `rows`.

    `linear` has their innovations and then a factor of their rounding, but in another `order`.
    """
    k, width = len(null), linear.shape[1]
    misfits = np.zeros((k, width))
    for b in range(k):
        place = 0
        while order[place] != rows[b]:
            place += 1
        for a in range(k):
            for j in range(width):
                misfits[a, j] += null[a, b] / reference[b] * linear[place, j]
    for a in range(k):
        allowed = ROUNDING_ALLOWANCE * _norm(misfits, a, 1, width) + tol * null[a, a]
        if not abs(misfits[a, 0]) <= allowed:
            return False
    return True


@compile_now(STACKS, VECTOR, f8, MATRIX, _CARRIED, STRETCH, RESULTS, _STEPS)
def advance(
    model: Stacks, floor: Array, tol: float, formats: Array, state: Carried, data: Stretch,
    out: Results, kept: Steps,
) -> int:  # fmt: skip
    """Filter `data` into `out`, change `state`, and return how many samples were taken.

    The data are checked if there are `formats`. If `kept` has room for samples, it is filled.
    """
    S, rounding, error, mean, peak, largest = state
    _, entries, _, y, u = data
    n, m, threshold = len(mean), y.shape[1], tol * INNOVATION_TOL_FRACTION
    checked, replay = len(formats) > 0, len(kept.factors) > 0
    # The columns of `linear` are the error of the mean, then the data's rounding or the readings.
    known = np.zeros((n, 1 + n * checked))
    fresh = np.zeros((m + n, m + n + u.shape[1] if checked else m * replay))
    terms, own, spread = np.empty(m + n), np.zeros((m + n, m)), np.empty(n)
    used, ahead = np.empty(m + n, np.int64), np.empty(m + n)
    for i in range(m * replay):
        fresh[i, i] = -1.0
    for t in range(len(y)):
        dynamics = model.dynamics[entries[t] if len(model.dynamics) > 1 else 0]
        noise = model.noise[entries[t] if len(model.noise) > 1 else 0]
        control = model.control[entries[t] if len(model.control) > 1 else 0]
        for i in range(n):
            spread[i] = _norm(S, i, 0, n)
            if not _norm(rounding, i, 0, n) < NOTICEABLE_GROWTH * max(peak[i], spread[i]) < np.inf:
                return t
        k = 0
        for i in range(m):
            used[k], k = i, k + (y[t, i] == y[t, i])
        for i in range(n):
            used[k + i] = m + i

        # The sizes of the terms, and the rank.
        rows = used[: k + n]
        carried, reference = _effects(dynamics, rounding, own[:, :0], rows[:k], 0), np.empty(k)
        for place, i in enumerate(rows):
            least = _norm(noise, i, 0, noise.shape[1])
            terms[i] = 0.0 if i < m else floor[i - m]
            for j in range(n):
                least += abs(dynamics[i, j]) * floor[j]
                terms[i] += abs(dynamics[i, j]) * spread[j]
            terms[i] += least
            if i < m:
                past = _norm(carried, place, 0, n)
                if not least >= NARROW_MARGIN**2 * threshold * (terms[i] + past):
                    return t
                reference[place] = terms[i] + past or 1.0
                own[i, i] = terms[i] + LEAST_ROUNDING_SHARE * past or LEAST_ROUNDING_SHARE
        null, volume = np.zeros((k, k)), np.zeros(1)
        rank = _decide_rank(
            _effects(dynamics, S, noise, rows[:k], 0), reference, threshold, null, volume
        )
        if rank < 0:
            return t

        # The mean, and whether the data's rounding explains what was predicted exactly.
        _copy(mean.reshape((n, 1)), known)
        if checked:
            _copy(error, known[:, 1:])
            _data_rounding(dynamics, control, tol, formats, mean, u[t], y[t], fresh)
        order = _implied_last(null, rank, rows)
        linear = _effects(dynamics, known, fresh, order, n * replay)
        for i in range(m + n):
            ahead[i] = 0.0
            for j in range(n):
                ahead[i] += dynamics[i, j] * mean[j]
            for j in range(u.shape[1]):
                ahead[i] += control[i, j] * u[t, j]
        for place, i in enumerate(order):
            linear[place, 0] = ahead[i] - y[t, i] if i < m else ahead[i]
        if checked and rank < k and not _agrees(linear, order, rows, null, reference, tol):
            return t

        # The Kalman gain, and then the free gain. A replay has rows for the coordinates of S too.
        random = _effects(dynamics, S, noise, order, n * replay)
        carried = _effects(dynamics, rounding, own, order, n * replay)
        for i in range(n * replay):
            random[k + 2 * n + i, i] = 1.0
        _triangularize(random, rank, 0)
        _eliminate(carried, random, rank)
        _eliminate(linear, random, rank)
        squares, drowning, width = 0.0, 0.0, linear.shape[1]
        for i in range(rank):
            squares, drowning = squares + linear[i, 0] ** 2, drowning + _norm(linear, i, 1, width)
        _triangularize(carried[rank:], k - rank, 0)
        _eliminate(linear[rank:], carried[rank:], k - rank)
        _eliminate(random[rank:], carried[rank:], k - rank)

        if checked and drowning > DROWNING_ROUNDING / 2 and squares > DROWNED_INNOVATION**2 / 4:
            return t
        for i in range(n if checked else 0):
            size = max(largest[i], abs(mean[i]), spread[i] + floor[i])
            deviation = _norm(random, k + n + i, rank, random.shape[1])
            if _norm(linear, k + n + i, 1, width) * EPS / tol > deviation + NOTICEABLE_ERROR * size:
                return t

        for i in range(m):
            out.innovations[t, i] = y[t, i] - ahead[i]
            out.standardized[t, i] = out.deviations[t, i] = np.nan
        for i in range(rank):
            out.standardized[t, order[i]] = -linear[i, 0] * copysign(1.0, random[i, i])
            out.deviations[t, order[i]] = abs(random[i, i])
        out.constants[t] = rank * HALF_LOG_TWO_PI + volume[0]
        out.loglikelihoods[t] = -out.constants[t] - squares / 2
        following = np.zeros((n, carried.shape[1] - k + rank + n))
        _copy(carried[k : k + n, k - rank :], following)
        for i in range(n):
            out.predicted[t, i], out.filtered[t, i] = mean[i], linear[k + n + i, 0]
            largest[i], mean[i] = max(largest[i], abs(mean[i])), linear[k + i, 0]
            peak[i], following[i, i - n] = max(peak[i], terms[m + i]), terms[m + i]
        _triangularize(following, n, 0)
        _copy(following[:, :n], rounding)
        _triangularize(random[k:] if replay else random[k : k + n], n, rank)
        _copy(random[k : k + n, rank : rank + n], S)
        if checked:
            _triangularize(linear[k : k + n], n, 1)
            _copy(linear[k : k + n, 1 : 1 + n], error)
        if replay:
            _copy(S, kept.factors[t])
            _copy(linear[k:, 1:], kept.gains[t])
            _copy(random[k + 2 * n :, rank:], kept.links[t])
    return len(y)
