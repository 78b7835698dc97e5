"""The square-root step where no rank is in doubt.

One orthogonal transformation takes the array [[C S, D], [A S, B]] to [[W, 0], [K W, S']], where S
is the factor of the predicted state's covariance, W that of the innovations, and K the gain. The
smoother applies the same reflections backwards.

Beside the mean, the filter carries a probe: a made-up rounding error, in units of eps, that goes
through the same gains. The steps stop where W is not clear of it, or where it has grown large.

`compiled` has the same three loops, with the same arguments, and `loops` chooses between them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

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

_MEASURE_EVERY = 8  # steps in NumPy between measurements of the factor and the probe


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
    # One product moves S, the mean and the probe.
    moving = np.column_stack([state.factor, state.mean, state.probe])
    S, x, probe, taken = moving[:, :n], moving[:, n], moving[:, n + 1], 0
    predicted, filtered, innovations, standardized, deviations = out[:5]
    standardized[:] = deviations[:] = np.nan
    for t, (F, N, rows) in enumerate(_rows_read(model, data)):
        if t % _MEASURE_EVERY == 0:
            terms, added = _forcing(model, floor, S, data, slice(t, t + _MEASURE_EVERY))
            np.maximum(state.peak, terms[0, m:], out=state.peak)
            if not (replay or (np.abs(probe) / state.peak).max() <= REGULAR_GROWTH):
                break
        k, product = len(rows) - n, F.dot(moving)
        means = product[:, n:] + added[t % _MEASURE_EVERY].take(rows, 0)
        R, tau, _, _ = lapack.dgeqrf(np.concatenate([product[:, :n], N], 1).T, overwrite_a=1)
        predicted[t] = filtered[t] = x
        if replay:
            kept.factors[t], kept.arrays[t, : k + n], kept.taus[t, : k + n] = S, R.T, tau
        elif k:
            pivots, used = R.diagonal()[:k], rows[:k]
            white = lapack.dtrtrs(R[:k, :k], means[:k], 0, 1)[0]
            if not _is_clear(pivots, terms[t % _MEASURE_EVERY].take(used), white[:, 1]):
                break
            means, white = means[k:] - R[:k, k:].T.dot(white), white[:, 0]
            standardized[t].put(used, white)
            deviations[t].put(used, pivots)
            filtered[t] -= S.dot(lapack.dorgqr(R[:, :k], tau[:k])[0][:n].dot(white))
        if gate < np.inf and (outlying := _outlying(model, gate, S, x, data, t)).any():
            out.rejected[t] |= outlying
            break
        np.multiply(R[k : k + n, k:], upper(n, n), out=S.T)
        moving[:, n:], taken = 0.0 if replay else means, t + 1
    state.factor[:], state.mean[:], state.probe[:] = S, x, probe

    done = slice(taken)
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


advance_unchecked = advance  # only the compiled one has checks to skip


def _rows_read(model: Stacks, data: Stretch) -> Iterator[tuple[Array, Array, Array]]:
    """For each sample, [C; A] and [D; B] without the unread sensors, and which rows those are."""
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
    (dynamics, noise, control), readings = model.take(data.entries[chunk]), data.readings[chunk]
    (count, m), size, couplings = readings.shape, dynamics.shape[1], np.abs(dynamics)
    own = couplings @ row_norms(S) + np.abs(noise).sum(axis=2)
    terms, added = np.empty((count, size)), np.zeros((count, size, 2))
    terms[:, :m], terms[:, m:] = own[:, :m] + couplings[:, :m] @ floor, own[:, m:] + floor
    if data.u.size:
        added[..., :1] = control @ data.u[chunk, :, None]
    added[:, :m, 0] -= readings
    first = data.first + chunk.start
    places = np.add.outer(np.arange(first, first + count), PROBE_STRIDE * np.arange(size))
    added[..., 1] = own * PROBE[places % len(PROBE)]
    return terms, added


def _is_clear(pivots: Array, terms: Array, probed: Array) -> bool:
    """Whether the diagonal of W is far above the rounding of its `terms`, and of the past."""
    for pivot, size, error in zip(pivots.tolist(), terms.tolist(), probed.tolist(), strict=True):
        if not abs(pivot) > CLEARLY_NONSINGULAR * (size + abs(error * pivot)):
            return False
    return True


def _outlying(model: Stacks, gate: float, S: Array, x: Array, data: Stretch, t: int) -> Array:
    """Which readings of the sample t are beyond the gate."""
    y, u = data.y[t], data.u[t]
    C, D, Du = (matrix[: len(y)] for matrix in model.at(data.entries[t]))
    limits = gate * row_norms(propagate(C, D, S))
    return (np.abs(y - C.dot(x) - Du.dot(u)) > limits) & (limits > 0)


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
