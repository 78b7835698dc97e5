"""The square-root step where no rank is in doubt.

One orthogonal transformation takes the array [[C S, D], [A S, B]] to [[W, 0], [K W, S']], where S
is the factor of the predicted state's covariance, W that of the innovations, and K the gain. The
smoother applies the same reflections backwards.

Beside the mean, the filter carries a probe: a made-up rounding error, in units of eps, that goes
through the same gains. The steps stop where W is not clear of it, or where it has grown large.

`compiled` has the same three loops, with the same arguments, and `loops` chooses between them.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from .._linalg.arrays import Array
from .._linalg.square_root import propagate, reflected, row_norms, triangular, upper
from .diffuse import NO_METRIC
from .model import Model, Stacks, StateSizes
from .singular import HALF_LOG_TWO_PI, INNOVATION_TOL_FRACTION, FilterStep, Uncertainty

# An innovation of at least this share of its terms is nonsingular beyond doubt.
CLEARLY_NONSINGULAR = 1e-9
# Steps without rank decisions are taken only while rounding has grown less than this.
REGULAR_GROWTH = 1e6

# Numbers between -1 and 1 that follow no pattern of any plant.
PROBE = np.sin(np.arange(1.0, 252.0) ** 2)
PROBE_STRIDE = 17  # from the number for one row of the array to that for the next

MEASURE_EVERY = 8  # steps in NumPy between measurements of the factor and the probe


def would_take(step: FilterStep, tol: float) -> bool:
    """Whether a regular step would have done as well, with a tenfold reserve."""
    weakest = step.innovation.margin * tol * INNOVATION_TOL_FRACTION
    clear = weakest > 10 * CLEARLY_NONSINGULAR and 10 * step.growth < REGULAR_GROWTH
    return clear and not len(step.innovation.null)


class State(NamedTuple):
    """The filter between regular steps: S, the mean, the probe, and each state's largest terms."""

    factor: Array
    mean: Array
    probe: Array
    peak: Array

    @classmethod
    def of(cls, mean: Array, uncertainty: Uncertainty) -> "State":
        """The state with this mean. Its factor is made square with columns of zeros."""
        factor, rounding = np.zeros((len(mean), len(mean))), uncertainty.rounding
        factor[:, : uncertainty.factor.shape[1]] = uncertainty.factor
        return cls(factor, mean, rounding @ np.resize(PROBE, rounding.shape[1]), uncertainty.peak)

    @property
    def reported(self) -> Array:
        """The mean, since regular steps postpone no readings."""
        return self.mean

    def uncertainty(self, sizes: StateSizes) -> Uncertainty:
        """The same error, as steps with rank decisions hold it."""
        rounding = np.column_stack([self.probe, np.diag(row_norms(self.factor) + sizes.floor)])
        return Uncertainty(self.factor, self.factor[:, :0], NO_METRIC, rounding, self.peak)

    def copy(self) -> "State":
        """A copy for `advance` to change."""
        return State(self.factor.copy(), self.mean.copy(), self.probe.copy(), self.peak.copy())


class Stretch(NamedTuple):
    """Samples from the `first` on, with time first, and their `entries` in the model's stacks.

    `readings` are `y` without repetitions.
    """

    first: int
    entries: Array
    y: Array
    readings: Array
    u: Array


class Results(NamedTuple):
    """What the filter finds at each sample, with time first.

    `deviations` are what the innovations of the readings, each given those before it, were divided
    by to be `standardized`. `constants` are the parts of the log-likelihoods that do not depend on
    the data, negated. `rejected` marks the readings that were beyond the gate.
    """

    predicted: Array
    filtered: Array
    innovations: Array
    standardized: Array
    deviations: Array
    constants: Array
    loglikelihoods: Array
    rejected: Array

    @classmethod
    def empty(cls, model: Model, samples: int) -> "Results":
        """Room for so many samples."""
        states, sensors = (samples, model.states), (samples, model.sensors)
        shapes = [states] * 2 + [sensors] * 3 + [(samples,)] * 2
        return cls._make([*map(np.empty, shapes), np.zeros(sensors, bool)])

    def rows(self, chunk: slice) -> "Results":
        """Views of some samples."""
        return Results(*(array[chunk] for array in self))


class Reflections(NamedTuple):
    """Each sample's S, and its triangularized array with the `taus`, as LAPACK stores them."""

    factors: Array
    arrays: Array
    taus: Array

    @classmethod
    def empty(cls, model: Model, samples: int = 0) -> "Reflections":
        """Room to keep so many samples, or else to work on one."""
        n, (_, rows, noises) = model.states, model.noise.shape
        slots = max(samples, 1), rows
        return cls(np.empty((samples, n, n)), np.empty((*slots, n + noises)), np.empty(slots))


def advance(
    model: Stacks,
    floor: Array,
    gate: float,
    state: State,
    data: Stretch,
    out: Results,
    kept: Reflections,
) -> int:
    """Filter `data` into `out`, change `state`, and return how many samples were taken.

    The steps also stop before a sample in which they have marked readings as rejected. If `kept`
    has room for samples, they are a replay: it is filled, nothing is checked, and `out` means
    nothing.
    """
    n, m, replay = len(state.mean), data.y.shape[1], len(kept.factors) > 0
    S, means, taken = state.factor, np.array([state.mean, state.probe]), 0
    predicted, filtered, innovations, standardized, deviations = out[:5]
    standardized[:] = deviations[:] = np.nan
    for t, (F, N, rows) in enumerate(_rows_read(model, data)):
        k, since = len(rows) - n, t % MEASURE_EVERY
        if replay:
            R, tau, after = _triangularized(F, N, S)
            kept.factors[t], kept.arrays[t, : k + n], kept.taus[t, : k + n] = S, R.T, tau
            S, taken = after, t + 1
            continue
        if not since:
            terms, added = _forcing(model, floor, S, data, slice(t, t + MEASURE_EVERY))
            np.maximum(state.peak, terms[0, m:], out=state.peak)
            if has_grown(means[1], state.peak):
                break
        ahead = means.dot(F.T) + added[since].take(rows, 1)
        found = step(F, N, S, ahead, terms[since].take(rows))
        if found is None:
            break
        if gate < np.inf:
            beyond = outlying(model.at(data.entries[t]), gate, S, means[0], data.y[t], data.u[t])
            if beyond.any():
                out.rejected[t] |= beyond
                break
        predicted[t], (S, means, filtered[t], white, pivots), taken = means[0], found, t + 1
        standardized[t].put(rows[:k], white)
        deviations[t].put(rows[:k], pivots)
    state.factor[:], state.mean[:], state.probe[:] = S, *means
    if replay:
        return taken

    done = slice(taken)
    np.subtract(predicted[done], filtered[done], out=filtered[done])
    C, _, Du = model.take(data.entries[done], m)
    innovations[done] = data.y[done] - (C @ predicted[done, :, None])[..., 0]
    if data.u.size:
        innovations[done] -= (Du @ data.u[done, :, None])[..., 0]
    standardized *= -np.sign(deviations)  # what was whitened is the prediction less the reading
    np.abs(deviations, out=deviations)
    used = ~np.isnan(deviations)
    out.constants[:] = (np.log(deviations) + HALF_LOG_TWO_PI).sum(axis=1, where=used)
    out.loglikelihoods[:] = -out.constants - (standardized**2).sum(axis=1, where=used) / 2
    return taken


def step(
    F: Array, N: Array, S: Array, ahead: Array, terms: Array
) -> tuple[Array, Array, Array, Array, list[float]] | None:
    """One step, unless W is not clear of the rounding of its `terms`, or of the past.

    F and N are [C; A] and [D; B]. The rows of `ahead` are [y; x'] for the mean, less the readings,
    and for the probe. Returns the next S, the next mean and probe, what to take off the present
    mean, the whitened errors of the predictions, and the diagonal of W.
    """
    n, k, (R, tau, after) = len(S), len(F) - len(S), _triangularized(F, N, S)
    if not k:
        return after, ahead, np.zeros(n), tau[:0], []
    pivots, white = R.diagonal().tolist()[:k], blas.dtrsm(1.0, R[:k, :k], ahead[:, :k], 1)
    for pivot, size, error in zip(pivots, terms.tolist(), white.tolist()[1], strict=False):
        if not abs(pivot) > CLEARLY_NONSINGULAR * (size + abs(error * pivot)):
            return None
    means, white = ahead[:, k:] - white.dot(R[:k, k:]), white[0]
    return after, means, S.dot(lapack.dorgqr(R[:, :k], tau[:k])[0][:n].dot(white)), white, pivots


def _triangularized(F: Array, N: Array, S: Array) -> tuple[Array, Array, Array]:
    """LAPACK's QR factorization of [F S, N]', and the next S."""
    n, k = len(S), len(F) - len(S)
    R, tau, _, _ = lapack.dgeqrf(np.concatenate((F.dot(S), N), 1).T, overwrite_a=1)
    return R, tau, (R[k : k + n, k:] * upper(n, n)).T


def measure(model: Stacks, floor: Array, S: Array, first: int) -> tuple[Array, Array]:
    """The sizes of the terms in [y; x'], and the probe's fresh rounding in the samples to come.

    The stacks hold one matrix, or one for each of those samples.
    """
    couplings, (_, size, n) = np.abs(model.dynamics), model.dynamics.shape
    own = couplings @ row_norms(S) + np.abs(model.noise).sum(axis=2)
    terms = own.copy()
    terms[:, :-n] += couplings[:, :-n] @ floor
    terms[:, -n:] += floor
    samples = np.arange(first, first + (len(own) if len(own) > 1 else MEASURE_EVERY))
    return terms, own * PROBE[(samples[:, None] + PROBE_STRIDE * np.arange(size)) % len(PROBE)]


def has_grown(probe: Array, peak: Array) -> bool:
    """Whether rounding has been amplified too much for regular steps."""
    return not (np.abs(probe) / peak).max() <= REGULAR_GROWTH


def outlying(stage: Sequence[Array], gate: float, S: Array, x: Array, y: Array, u: Array) -> Array:
    """Which readings are beyond the gate, given the sample's three matrices."""
    C, D, Du = (matrix[: len(y)] for matrix in stage[:3])
    limits = gate * row_norms(propagate(C, D, S))
    return (np.abs(y - C.dot(x) - Du.dot(u)) > limits) & (limits > 0)


def _rows_read(model: Stacks, data: Stretch) -> Iterator[tuple[Array, Array, Array]]:
    """For each sample, [C; A] and [D; B] without the unread sensors, and which rows are left."""
    (count, m), varies = data.y.shape, len(model.dynamics) > 1 or len(model.noise) > 1
    read, known = np.ones((count, model.dynamics.shape[1]), bool), {}
    read[:, :m] = ~np.isnan(data.readings)
    for entry, mask in zip(data.entries.tolist(), read, strict=True):
        key = varies and entry, mask.tobytes()
        if key not in known:
            rows, (F, N, _) = mask.nonzero()[0], model.at(entry)
            known[key] = F.take(rows, 0), N.take(rows, 0), rows
        yield known[key]


def _forcing(
    model: Stacks, floor: Array, S: Array, data: Stretch, chunk: slice
) -> tuple[Array, Array]:
    """For some samples, the sizes of the terms in [y; x'], and what is added to mean and probe."""
    model, readings = model.take(data.entries[chunk]), data.readings[chunk]
    (count, m), (terms, probes) = readings.shape, measure(model, floor, S, data.first + chunk.start)
    added = np.zeros((count, 2, terms.shape[1]))
    if data.u.size:
        added[:, 0] = (model.control @ data.u[chunk, :, None])[..., 0]
    added[:, 0, :m] -= readings
    added[:, 1] = probes[:count]
    return terms if len(terms) == count else terms.repeat(count, 0), added


def retrace_means(kept: Reflections, standardized: Array, z: Array, coordinates: Array) -> None:
    """Fill in the smoothed `coordinates` of each sample's error, whose factor is S.

    z holds those after the last sample, and then those of the first.
    """
    n, (_, arrays, taus) = len(z), kept
    for t in range(len(arrays) - 1, -1, -1):
        white = standardized[t][~np.isnan(standardized[t])]
        k, sources = len(white), np.zeros(arrays.shape[2])
        sources[:k], sources[k : k + n] = white * np.sign(arrays[t].diagonal()[:k]), z
        sources = lapack.dormqr("L", "N", arrays[t, : k + n].T, taus[t, : k + n], sources, 1, 1)[0]
        z[:] = coordinates[t] = sources[:n]


def retrace_errors(
    kept: Reflections, counts: Array, later: Array, smooth: bool, errors: Array
) -> None:
    """Fill in factors of the `errors` of those coordinates, for `counts` readings a sample.

    `later` is that factor after the last sample, and then that of the first. Unless `smooth`, it
    is the identity and stays so, which gives the filtered errors.
    """
    n, (_, arrays, taus) = len(later), kept
    for t in range(len(arrays) - 1, -1, -1):
        k = counts[t]
        rows = reflected(arrays[t, : k + n].T, taus[t, : k + n], n)
        errors[t] = triangular(propagate(rows[:, k : k + n], rows[:, k + n :], later))
        if smooth:
            later[:] = errors[t]
