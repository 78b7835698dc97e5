"""A diffuse start in one piece, where no rank is in doubt.

The first samples are written out in the diffuse variables d and the unit noises e. A reading that
shows a new direction of d is spent on it, and any other is an innovation. Two triangularizations
then give what a step with rank decisions for each sample would, in a fraction of the time.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._linalg.arrays import Array
from .._linalg.square_root import reflected, row_norms, upper
from .diffuse import USER_UNITS_SPREAD, WELL_DETERMINED
from .model import Model, Problem, StateSizes, entries_of
from .redundancy import Readings
from .regular import PROBE, Results, State
from .singular import HALF_LOG_TWO_PI, INNOVATION_TOL_FRACTION

# Writing samples out loses the digits that cancel. A start is taken step by step if an innovation
# or the error of a state is below this share of its terms.
LEAST_LEFT = 1e-4

_PATIENCE = 4  # times the samples that would do if every reading showed something new
_MOST_ENTRIES = 2**23  # in the samples that are written out


class _Regression(NamedTuple):
    """The `spent` readings see ``root @ directions @ d``, for a triangular root and its `inverse`.

    The `directions` are orthonormal.
    """

    spent: Array
    inverse: Array
    directions: Array


class Start:
    """The samples up to the one that determines the last diffuse variable. See `solve_start`.

    Row t + 1 of `written` is [y[t]; x[t + 1]], with columns for the mean, for d and for e. The
    readings are listed in the order of time, by their `samples` and `sensors`.
    """

    def __init__(
        self, written: Array, samples: Array, sensors: Array, y: Array, regression: _Regression
    ) -> None:
        spent, inverse, directions = regression
        self.length, self._m, d = len(written) - 1, y.shape[1], len(spent)
        self._written, self._directions = written, directions
        self._samples, self._sensors, self._spent = samples, sensors, spent
        self._free = free = np.delete(np.arange(len(samples)), spent)
        rows, last = written[samples + 1, sensors], written[-1, self._m :]
        self._v, self._inverse = y[samples, sensors] - rows[:, 0], inverse
        self._noise, rows = rows[spent, 1 + d :], np.concatenate([rows[free], last])
        # The spent readings, with these weights, take d out of the others and of the last state.
        shown = rows[:, 1 : 1 + d] @ directions.T
        shown[: len(free)] *= spent < free[:, None]
        self._weights = shown @ inverse
        left = rows[:, 1 + d :] - self._weights @ self._noise
        self._array, self._taus, _, _ = lapack.dgeqrf(left.T)

    def state(self, model: Model, floor: Array) -> State | None:
        """The filter after the start, with a mean to be filled in; None if digits cancel."""
        m, k, n = self._m, len(self._free), model.states
        random = self._written[:, m:, 1 + len(self._spent) :]
        spread = np.sqrt(np.einsum("tij,tij->ti", random, random).max(axis=0)) + floor
        dynamics, noise, _ = model.stacks.take(model.entries(0, self.length))
        own = np.abs(dynamics).max(axis=0) @ spread + np.abs(noise).sum(axis=2).max(axis=0)
        own[m:] += floor
        terms = np.concatenate([own[self._sensors[self._free]], own[m:]])
        terms += np.abs(self._weights) @ own[self._sensors[self._spent]]
        factor = (self._array[k : k + n, k:] * upper(n, n)).T.copy()
        left = row_norms(factor) + floor
        sizes = np.concatenate([np.abs(self._array.diagonal()[:k]), np.maximum(left, own[m:])])
        if not (sizes > LEAST_LEFT * terms).all():
            return None
        return State(factor, np.empty(n), terms[k:] * np.resize(PROBE, n), sizes[k:])

    def filter(self, y: Array, out: Results, mean: Array) -> None:
        """Fill in the results for the readings `y`, and the `mean` after them."""
        m, free, written = self._m, self._free, self._written
        known = self._samples < np.arange(self.length + 1)[:, None]
        (white,), estimates = self._estimates(self._v[None], known)
        predicted = (written @ estimates[..., None])[..., 0]
        ahead = (written[1:, :m] @ estimates[:-1, :, None])[..., 0]
        out.predicted[:], mean[:] = predicted[:-1, m:], predicted[-1, m:]
        out.filtered[:] = (written[:-1, m:] @ estimates[1:, :, None])[..., 0]
        out.innovations[:] = y - ahead
        pivots = np.empty(len(self._samples))
        pivots[self._spent] = 1 / self._inverse.diagonal()
        pivots[free] = self._array.diagonal()[: len(free)]
        out.standardized[:] = out.deviations[:] = np.nan
        places = self._samples[free], self._sensors[free]
        out.standardized[places] = white * np.sign(pivots[free])
        out.deviations[places] = np.abs(pivots[free])
        out.constants[:] = np.bincount(self._samples, np.log(np.abs(pivots)) + HALF_LOG_TWO_PI)
        out.loglikelihoods[:] = -out.constants - np.bincount(places[0], white**2, self.length) / 2

    @property
    def has_innovations(self) -> bool:
        """Whether any reading is not spent on the diffuse variables."""
        return len(self._free) > 0

    def link(self) -> tuple[Array, Array, Array]:
        """The states given these readings, and stacks that map z and r to their errors.

        z are the coordinates of the error after the start. The unit noise r shows in no later data.
        """
        states, d, k = self._written[:-1, self._m :], len(self._spent), len(self._free)
        leak = self._directions.T @ self._inverse @ self._noise
        errors = states[..., 1 + d :] - states[..., 1 : 1 + d] @ leak
        count, n, width = errors.shape
        flat = np.ascontiguousarray(errors.reshape(-1, width)).T
        turned = lapack.dormqr("L", "T", self._array, self._taus, flat, 64 * count * n + 4160, 1)[0]
        errors = turned.T.reshape(errors.shape)
        means = states @ self._estimates(self._v[None], np.ones((1, d + k), bool))[1][0]
        return means, errors[..., k : k + n], errors[..., k + n :]

    def gains(self) -> Array:
        """The gains to the next state and to the present one, as (time, 2 * states, sensors)."""
        samples, states = self._samples, self._written[:, self._m :, 1:]
        effects = self._estimates(np.eye(len(samples)), samples <= samples[:, None])[1][:, 1:, None]
        gains = np.zeros((self.length, 2 * states.shape[1], self._m))
        columns = np.hstack([states[samples + 1] @ effects, states[samples] @ effects])
        gains[samples, :, self._sensors] = columns[..., 0]
        return gains

    def _estimates(self, v: Array, known: Array) -> tuple[Array, Array]:
        """Whitened innovations, and estimates of [1; d; e] from the readings that are `known`.

        `v` are the readings less their means. Both have a row for each estimate, or one for all.
        What is still open of d is zero, as under a wide prior in the user's units.
        """
        free, spent = self._free, self._spent
        estimates = np.zeros((len(known), self._written.shape[2]))
        k, d, white, rest = len(free), len(spent), v[:, :0], v[:, spent]
        if k:
            misfits = v[:, free] - rest @ self._weights[:k].T
            white = lapack.dtrtrs(self._array[:k, :k], misfits.T, 0, 1)[0].T
            directions = lapack.dorgqr(self._array[:, :k], self._taus[:k])[0]
            estimates[:, 1 + d :] = noise = (known[:, free] * white) @ directions.T
            rest = rest - noise @ self._noise.T
        estimates[:, 0] = 1.0
        estimates[:, 1 : 1 + d] = (known[:, spent] * (rest @ self._inverse.T)) @ self._directions
        return white, estimates


def solve_start(problem: Problem, readings: Readings, sizes: StateSizes) -> Start | None:
    """The start of a record, or None unless its first readings clearly determine the state."""
    model, prior, y = problem.model, problem.prior, readings.merged
    (n, d), m, q = prior.diffuse.shape, model.sensors, model.noise.shape[2]
    lengths = row_norms((prior.diffuse / sizes.units[:, None]).T)
    if not d or model.arbitrary.size or not lengths.max() < USER_UNITS_SPREAD * lengths.min():
        return None
    samples, sensors = np.nonzero(~np.isnan(y[: _PATIENCE * (d + _PATIENCE)]))
    if len(samples) < d:
        return None
    first, least = 1 + d + max(prior.factor.shape[1], n), samples[d - 1] + 1
    for length in sorted({min(least * 2**k, samples[-1] + 1) for k in range(_PATIENCE)}):
        if (length + 1) * (m + n) * (first + length * q) > _MOST_ENTRIES:
            break
        written = _write_out(problem, readings.u[:length], first)
        count = samples.searchsorted(length)
        # A reading is measured against the largest size that d has had in any state so far.
        reach = np.abs(written[:-1, m:, 1 : 1 + d]).max(axis=2) / sizes.units
        seen = np.abs(entries_of(model.dynamics[:, :m], model.entries(0, length))) @ sizes.units
        reference = np.maximum.accumulate(reach.max(axis=1))[:, None] * np.where(seen, seen, 1.0)
        at = samples[:count], sensors[:count]
        try:
            found = regression(written[1:, :m, 1 : 1 + d][at], reference[at], problem.tol)
        except np.linalg.LinAlgError:
            break
        if found:
            length = samples[found.spent[-1]] + 1
            count, written = samples.searchsorted(length), written[: length + 1]
            written = written[..., : first + length * q]
            return Start(written, samples[:count], sensors[:count], y, found)
    return None


def _write_out(problem: Problem, u: Array, first: int) -> Array:
    """See `Start`. The noises of the samples begin at the column `first`."""
    model, (mean, factor, diffuse), length = problem.model, problem.prior, len(u)
    dynamics, noise, control = model.stacks.take(model.entries(0, length))
    m, (_, rows, q), steps = model.sensors, noise.shape, np.arange(length)
    written, prior = np.zeros((length + 1, rows, first + length * q)), [mean, diffuse, factor]
    written[0, m:, : 1 + diffuse.shape[1] + factor.shape[1]] = np.column_stack(prior)
    own = first + q * steps[:, None] + np.arange(q)
    written[steps[:, None] + 1, :, own] = noise.mT
    forced = (control @ u[..., None])[..., 0] if u.size else None
    for t in range(length):
        columns = slice(first + t * q)
        F = dynamics[t if len(dynamics) > 1 else 0]
        np.matmul(F, written[t, m:, columns], out=written[t + 1, :, columns])
        if forced is not None:
            written[t + 1, :, 0] += forced[t]
    return written


def regression(rows: Array, reference: Array, tol: float) -> _Regression | None:
    """The first `rows` that each add to those before; None if they are too few.

    Raises LinAlgError if that is not clear.
    """
    d, spent = rows.shape[1], np.arange(len(rows))
    clear, rows = max(WELL_DETERMINED, 10 * tol), rows / reference[:, None]
    while len(spent) >= d:
        array, taus, _, _ = lapack.dgeqrf(rows[spent[:d]].T)
        pivots = np.abs(array.diagonal())
        weak = int((pivots > clear).argmin())
        if pivots[weak] > clear:
            inverse, spent = lapack.dtrtri(array * upper(d, d))[0].T, spent[:d]
            if not np.linalg.norm(inverse) * clear < 1:
                raise np.linalg.LinAlgError
            return _Regression(spent, inverse / reference[spent], reflected(array, taus, d).T)
        if not pivots[weak] < tol * INNOVATION_TOL_FRACTION:
            raise np.linalg.LinAlgError
        spent = np.delete(spent, weak)
    return None
