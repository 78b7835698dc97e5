"""The square-root step where no rank is in doubt, and the choice between NumPy and numba.

One orthogonal transformation takes the array [[C S, D], [A S, B]] to [[W, 0], [K W, S']], where S
is the factor of the predicted state's covariance, W that of the innovations, and K the gain. The
smoother applies the same reflections backwards.

Beside the mean, the filter carries a probe: a made-up rounding error, in units of eps, that goes
through the same gains. The steps stop where W is not clear of it, or where it has grown large.

The `state` between steps is one array, whose rows are those of S, then the mean, the probe and
the peak of each state's terms. `compiled` has the same three loops, with the same arguments.
"""

import importlib
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .._linalg.arrays import Array
from .._linalg.square_root import propagate, reflected, row_norms, triangular, upper
from .diffuse import NO_METRIC
from .model import Model, StateSizes, entries_of
from .singular import HALF_LOG_TWO_PI, INNOVATION_TOL_FRACTION, FilterStep, Uncertainty

# An innovation of at least this share of its terms is nonsingular beyond doubt.
CLEARLY_NONSINGULAR = 1e-9
# Steps without rank decisions are taken only while rounding has grown less than this.
REGULAR_GROWTH = 1e6

# Numbers between -1 and 1 that follow no pattern of any plant.
PROBE = np.sin(np.arange(1.0, 252.0) ** 2)
PROBE_STRIDE = 17  # from the number for one row of the array to that for the next

_MEASURE_EVERY = 8  # steps in NumPy between measurements of the factor and the probe

# A record of this length waits for numba, and so does the run that brings a total to the second.
_LONG_RECORD, _MANY_SAMPLES = 5000, 30_000
# Beyond so many states and sensors, LAPACK is faster than the compiled loops.
_LARGEST_COMPILED = 100
_samples_without_numba = 0


def wants_compiled(model: Model, samples: int | None) -> bool:
    """Whether to use the compiled loops for a record of this length, or for an open end (None).

    They take ten seconds to compile, once, and then half a second to load in each process. An
    online filter cannot pause later, so it loads them at its start if they have been compiled.
    """
    if model.states + model.sensors > _LARGEST_COMPILED:
        return False
    if samples is None:
        worthwhile = any(Path(__file__).parent.glob("__pycache__/compiled.advance*.nbi"))
    else:
        worthwhile = samples >= _LONG_RECORD
    loaded = f"{__package__}.compiled" in sys.modules
    return (loaded or worthwhile or _samples_without_numba >= _MANY_SAMPLES) and _has_numba()


@cache
def _has_numba() -> bool:
    try:
        loops(compiled=True)
    except ImportError:
        return False
    return True


@cache
def loops(compiled: bool) -> Any:
    """The module whose `advance`, `retrace_means` and `retrace_errors` are to be called."""
    return importlib.import_module(f"{__package__}.compiled") if compiled else sys.modules[__name__]


def would_take(step: FilterStep, tol: float) -> bool:
    """Whether a regular step would have done as well, with a tenfold reserve."""
    weakest = step.innovation.margin * tol * INNOVATION_TOL_FRACTION
    clear = weakest > 10 * CLEARLY_NONSINGULAR and 10 * step.growth < REGULAR_GROWTH
    return clear and not len(step.innovation.null)


def packed(mean: Array, uncertainty: Uncertainty) -> Array:
    """The state of the regular steps. Its factor is made square with columns of zeros."""
    factor, rounding, n = uncertainty.factor, uncertainty.rounding, len(mean)
    state = np.zeros((n + 3, n))
    state[:n, : factor.shape[1]] = factor
    state[n:] = mean, rounding @ np.resize(PROBE, rounding.shape[1]), uncertainty.peak
    return state


def unpacked(state: Array, sizes: StateSizes) -> tuple[Array, Uncertainty]:
    """The mean and the uncertainty that a state of the regular steps stands for."""
    factor, (mean, probe, peak) = state[:-3].copy(), state[-3:].copy()
    rounding = np.column_stack([probe, np.diag(row_norms(factor) + sizes.floor)])
    return mean, Uncertainty(factor, factor[:, :0], NO_METRIC, rounding, peak)


def workspace(model: Model, samples: int = 0) -> tuple[Array, Array, Array]:
    """Room for the factors, arrays and taus of `advance`, to keep those of so many samples."""
    n, (_, rows, noises) = model.states, model.noise.shape
    slots = max(samples, 1)
    return np.empty((samples, n, n)), np.empty((slots, rows, n + noises)), np.empty((slots, rows))


def results(model: Model, samples: int) -> tuple[Array, ...]:
    """Room for the results of `advance`, in its order."""
    n, m = model.states, model.sensors
    shapes = [(samples, n)] * 2 + [(samples, m)] * 3 + [(samples,)] * 2
    return *map(np.empty, shapes), np.zeros((samples, m), bool)


def advance(
    dynamics: Array, noise: Array, control: Array, entries: Array, floor: Array, gate: float,
    first: int, state: Array, y: Array, readings: Array, u: Array,
    predicted: Array, filtered: Array, innovations: Array, standardized: Array,
    deviations: Array, constants: Array, loglikelihoods: Array, rejected: Array,
    factors: Array, arrays: Array, taus: Array,
) -> int:  # fmt: skip
    """Filter from the sample `first` on, change `state`, and return how many samples were taken.

    `readings` are `y` without repetitions. Results go into the second group of arrays, all with
    time first. `deviations` are what the innovations of the readings, each given those before it,
    were divided by to be `standardized`. `constants` are the parts of the log-likelihoods that do
    not depend on the data, negated. The steps also stop before a sample in which they have marked
    readings as `rejected`. If `factors` has room, the steps are a replay: each S and its
    reflections are kept, nothing is checked, and the other results mean nothing.
    """
    global _samples_without_numba
    n, m, keep = state.shape[1], y.shape[1], len(factors) > 0
    # The columns are those of S, then the mean and the probe, so that one product moves all.
    moving = np.hstack([state[:n], state[n : n + 2].T])
    S, x, taken = moving[:, :n], moving[:, n], 0
    stacks = dynamics, noise, control
    standardized[:] = deviations[:] = np.nan
    for t, (F, N, rows) in enumerate(_rows_read(dynamics, noise, entries, readings)):
        if t % _MEASURE_EVERY == 0:
            ahead = slice(t, t + _MEASURE_EVERY)
            data = first + t, readings[ahead], u[ahead]
            terms, added = _forcing(*stacks, entries[ahead], floor, S, *data)
            np.maximum(state[-1], terms[0, m:], out=state[-1])
            if not (keep or (np.abs(moving[:, -1]) / state[-1]).max() <= REGULAR_GROWTH):
                break
        k, product = len(rows) - n, F.dot(moving)
        means = product[:, n:] + added[t % _MEASURE_EVERY].take(rows, 0)
        R, tau, _, _ = lapack.dgeqrf(np.concatenate([product[:, :n], N], 1).T, overwrite_a=1)
        predicted[t] = filtered[t] = x
        if keep:
            factors[t], arrays[t, : k + n], taus[t, : k + n] = S, R.T, tau
        elif k:
            pivots, used = R.diagonal()[:k], rows[:k]
            white = lapack.dtrtrs(R[:k, :k], means[:k], 0, 1)[0]
            if not _is_clear(pivots, terms[t % _MEASURE_EVERY].take(used), white[:, 1]):
                break
            means, white = means[k:] - R[:k, k:].T.dot(white), white[:, 0]
            standardized[t].put(used, white)
            deviations[t].put(used, pivots)
            filtered[t] -= S.dot(lapack.dorgqr(R[:, :k], tau[:k])[0][:n].dot(white))
        if gate < np.inf and _rejects(*stacks, entries[t], gate, moving, y[t], u[t], rejected[t]):
            break
        np.multiply(R[k : k + n, k:], upper(n, n), out=S.T)
        moving[:, n:], taken = 0.0 if keep else means, t + 1
    state[:n], state[n : n + 2] = S, moving[:, n:].T
    _samples_without_numba += taken

    done = slice(taken)
    C, Du = (entries_of(stack[:, :m], entries[done]) for stack in (dynamics, control))
    innovations[done] = y[done] - (C @ predicted[done, :, None])[..., 0]
    if u.size:
        innovations[done] -= (Du @ u[done, :, None])[..., 0]
    standardized *= -np.sign(deviations)  # what was whitened is the prediction less the reading
    np.abs(deviations, out=deviations)
    used = ~np.isnan(deviations)
    constants[:] = (np.log(deviations) + HALF_LOG_TWO_PI).sum(axis=1, where=used)
    loglikelihoods[:] = -constants - (standardized**2).sum(axis=1, where=used) / 2
    return taken


def _rows_read(
    dynamics: Array, noise: Array, entries: Array, readings: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """For each sample, [C; A] and [D; B] without the unread sensors, and which rows those are."""
    m, varies = readings.shape[1], len(dynamics) > 1 or len(noise) > 1
    read, known = np.ones((len(readings), dynamics.shape[1]), bool), {}
    read[:, :m] = ~np.isnan(readings)
    for entry, mask in zip(entries.tolist(), read, strict=True):
        key = varies and entry, mask.tobytes()
        if key not in known:
            rows = mask.nonzero()[0]
            F, N = dynamics[entry % len(dynamics)], noise[entry % len(noise)]
            known[key] = F.take(rows, 0), N.take(rows, 0), rows
        yield known[key]


def _forcing(
    dynamics: Array, noise: Array, control: Array, entries: Array, floor: Array, S: Array,
    first: int, readings: Array, u: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """For some samples, the sizes of the terms in [y; x'], and what is added to mean and probe."""
    (count, m), size = readings.shape, dynamics.shape[1]
    couplings = np.abs(entries_of(dynamics, entries))
    own = couplings @ row_norms(S) + np.abs(entries_of(noise, entries)).sum(axis=2)
    terms, added = np.empty((count, size)), np.zeros((count, size, 2))
    terms[:, :m], terms[:, m:] = own[:, :m] + couplings[:, :m] @ floor, own[:, m:] + floor
    if u.size:
        added[..., :1] = entries_of(control, entries) @ u[..., None]
    added[:, :m, 0] -= readings
    places = np.add.outer(np.arange(first, first + count), PROBE_STRIDE * np.arange(size))
    added[..., 1] = own * PROBE[places % len(PROBE)]
    return terms, added


def _is_clear(pivots: Array, terms: Array, probed: Array) -> bool:
    """Whether the diagonal of W is far above the rounding of its `terms`, and of the past."""
    for pivot, size, error in zip(pivots.tolist(), terms.tolist(), probed.tolist(), strict=True):
        if not abs(pivot) > CLEARLY_NONSINGULAR * (size + abs(error * pivot)):
            return False
    return True


def _rejects(
    dynamics: Array, noise: Array, control: Array, entry: int, gate: float,
    moving: Array, y: Array, u: Array, rejected: Array,
) -> bool:  # fmt: skip
    """Mark the readings that are beyond the gate, and say if there are any."""
    C, D, Du = (stack[entry % len(stack), : len(y)] for stack in (dynamics, noise, control))
    limits = gate * row_norms(propagate(C, D, moving[:, :-2]))
    outlying = (np.abs(y - C.dot(moving[:, -2]) - Du.dot(u)) > limits) & (limits > 0)
    rejected |= outlying
    return bool(outlying.any())


def retrace_means(
    arrays: Array, taus: Array, standardized: Array, z: Array, coordinates: Array
) -> None:
    """Fill in the smoothed `coordinates` of each sample's error, whose factor is S.

    z holds those after the last sample, and then those of the first.
    """
    n = len(z)
    for t in range(len(arrays) - 1, -1, -1):
        white = standardized[t][~np.isnan(standardized[t])]
        k, sources = len(white), np.zeros(arrays.shape[2])
        sources[:k], sources[k : k + n] = white * np.sign(arrays[t].diagonal()[:k]), z
        sources = lapack.dormqr("L", "N", arrays[t, : k + n].T, taus[t, : k + n], sources, 1, 1)[0]
        z[:] = coordinates[t] = sources[:n]


def retrace_errors(
    arrays: Array, taus: Array, counts: Array, later: Array, smooth: bool, errors: Array
) -> None:
    """Fill in factors of the `errors` of those coordinates, for `counts` readings a sample.

    `later` is that factor after the last sample, and then that of the first. Unless `smooth`, it
    is the identity and stays so, which gives the filtered errors.
    """
    n = len(later)
    for t in range(len(arrays) - 1, -1, -1):
        k = counts[t]
        rows = reflected(arrays[t, : k + n].T, taus[t, : k + n], n)
        errors[t] = triangular(propagate(rows[:, k : k + n], rows[:, k + n :], later))
        if smooth:
            later[:] = errors[t]
