"""The moments of consecutive samples, from a record or from covariance lags, kept as a factor.

The horizon, and the level below which a combination of signals is zero, are chosen on the way.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from .._errors import counted
from .._linalg.arrays import EPS, Array
from .._linalg.square_root import triangular

# The default `tol` for recorded data, which is rarely better than single precision.
DATA_TOL = 1e-6
# Variances of prediction errors that differ by more than this factor, beyond sampling error, are
# not the same.
VARIANCE_MISMATCH = 1.25
# What rounding leaves of an exact relation between recorded signals of unit size.
RECORD_ROUNDING = 1e-13
# Rounding errors stay about the same size in a prediction further ahead. A prediction error below
# `tol` that grows by this factor is the innovation of a smooth signal.
SMOOTH_GROWTH = 100.0
# A smooth signal's past has directions weaker than its prediction error, by up to 2^order. They
# are kept down to this fraction of that error.
SMOOTH_DEPTH = 1e-3
# A prediction error this large, relative to the signal, is never put down to inexact lags.
SURELY_NOISE = 0.1

_BLOCK = 4096
# Bounds on the default horizon, and on the horizon times the number of signals.
LONGEST_HORIZON, _WIDEST = 40, 300


class Window(NamedTuple):
    """A factor of the covariance of consecutive samples z = [u; y], as (time, signals, columns).

    E[z[i] z[j]'] = rows[i] @ rows[j].T. Records and covariance lags both come to this form, in
    which a regression is an orthogonal projection of rows. The first `inputs` signals are u, and
    `direct` says whether u may act on y within the same sample.
    """

    rows: Array
    inputs: int = 0
    direct: bool = True

    @property
    def u(self) -> Array:
        """The rows of the inputs."""
        return self.rows[:, : self.inputs]

    @property
    def y(self) -> Array:
        """The rows of the outputs."""
        return self.rows[:, self.inputs :]

    def before(self, time: int, depth: int) -> Array:
        """What y at `time` is predicted from: `depth` earlier samples, and u if it acts at once."""
        present = self.u[time, : self.inputs * self.direct]
        return np.vstack([stacked(self.rows[time - depth : time]), present])

    def prediction_errors(self, depth: int, floor: float) -> tuple[Array, int]:
        """The errors in predicting the last y, as rows, and the number of regressors."""
        basis = whitened(self.before(len(self.rows) - 1, depth), floor)[0]
        return unexplained(self.y[-1], basis), len(basis)


def stacked(samples: Array) -> Array:
    """Samples of a window, one above the other."""
    return samples.reshape(len(samples) * samples.shape[1], samples.shape[2])


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """U, the singular values and V', without the null spaces."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        # Divide and conquer is several times faster, but can fail on many equal singular values.
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def deviations(rows: Array) -> Array:
    """The principal standard deviations of the signals that `rows` stand for."""
    return np.linalg.svd(rows, compute_uv=False)


def whitened(rows: Array, floor: float) -> tuple[Array, Array]:
    """Orthonormal combinations of `rows`, and the weights that form them.

    Directions weaker than `floor` are left out.
    """
    left, strengths, right = thin_svd(rows)
    kept = strengths > floor
    return right[kept], (left[:, kept] / strengths[kept]).T


def unexplained(rows: Array, basis: Array) -> Array:
    """What is left of `rows` after regression on the orthonormal rows of `basis`."""
    return rows - rows @ basis.T @ basis


def complete_samples(record: Array) -> Array:
    """A mask of the samples at which no signal is missing."""
    return ~np.asarray(np.isnan(record).any(axis=0))


def window_factor(
    record: Array, length: int, *, rows: Array | None = None, centred: bool = False
) -> tuple[Array, int]:
    """F with F F' the mean of w w' over all windows w = [y[t]; y[t+1]; ...], and their number.

    Windows that hold a NaN are left out. `rows` selects entries of w, and `centred` removes the
    mean of each. A factor keeps exact relations in the data to rounding level, where the moments
    would keep half the digits. Memory does not grow with the record.
    """
    windows = sliding_window_view(record, length, axis=1)
    size = length * len(record) if rows is None else len(rows)
    factor, count = np.zeros((centred + size, 0)), 0
    for start in range(0, windows.shape[1], _BLOCK):
        block = windows[:, start : start + _BLOCK].transpose(2, 0, 1)
        block = block.reshape(-1, block.shape[2])
        block = block if rows is None else block[rows]
        block = block[:, complete_samples(block)]
        count += block.shape[1]
        if centred:
            block = np.vstack([np.ones(block.shape[1]), block])
        factor = triangular(np.hstack([factor, block]))
    if centred:
        # In a triangular factor, the first column holds all that the constant explains.
        factor = np.transpose(np.linalg.qr(factor.T, mode="r"))[1:, 1:]
    return factor / np.sqrt(max(count, 1)), count


def root_mean_square(record: Array) -> Array:
    """The size of each signal, ignoring NaN, without overflow or underflow."""
    peaks = np.nanmax(np.abs(record), axis=1, initial=0.0)
    shrunk = record / np.where(peaks > 0, peaks, 1.0)[:, None]
    counts = np.count_nonzero(~np.isnan(record), axis=1)
    return peaks * np.sqrt(np.nansum(shrunk**2, axis=1) / np.maximum(counts, 1))


def normalized(record: Array, negligible: float = 0.0) -> tuple[Array, Array]:
    """Each signal divided by its size, and the sizes.

    A signal no larger than `negligible` times the largest becomes zero, with a size of zero.
    """
    sizes = root_mean_square(record)
    sizes[sizes <= negligible * sizes.max(initial=0.0)] = 0
    return record / np.where(sizes > 0, sizes, np.inf)[:, None], sizes


class Moments(NamedTuple):
    """What a realization starts from.

    The signals [u; y] had `means` taken off and were divided by `sizes`. `errors` are the principal
    deviations of the prediction of y, and those above `least_noise` are noise. Combinations of
    samples below `floor` count as zero. `loading` is the white noise that had to be added to make
    `lags` a covariance sequence. `record` holds the scaled signals, unless only lags were given.
    """

    window: Window
    lags: Array
    means: Array
    sizes: Array
    errors: Array
    least_noise: float
    floor: float
    samples: int | None
    loading: float = 0.0
    record: Array | None = None

    @property
    def rank(self) -> int:
        """The number of noise inputs that the data shows."""
        return int(np.count_nonzero(self.errors > self.least_noise))


def from_record(
    record: Array,
    inputs: int,
    direct: bool,
    horizon: int | None,
    order: int,
    tol: float,
    *,
    is_tol_given: bool,
) -> Moments:
    """The moments of a record [u; y] about its mean, with room for at least `order` states."""
    signals = len(record)
    complete = complete_samples(record)
    longest = _longest_horizon(complete, signals - inputs, signals, horizon, order)
    means, peaks = record[:, complete].mean(axis=1), np.abs(record[:, complete]).max(axis=1)
    centred = record - means[:, None]
    # What is left of a constant signal is the rounding of its mean.
    centred[np.ptp(record[:, complete], axis=1) <= 16 * EPS * peaks] = 0
    record, sizes = normalized(centred)

    def window_of(length: int) -> tuple[Window, int]:
        factor, count = window_factor(record, length, centred=True)
        return Window(factor.reshape(length, signals, -1), inputs, direct), count

    window, samples = window_of(longest + 1)
    errors = deviations(window.prediction_errors(longest, min(RECORD_ROUNDING, tol))[0])
    least_noise = tol if is_tol_given else _least_noise(window, errors, tol)
    noise, rest = errors[errors > least_noise], errors[errors <= least_noise]
    floor = max(SMOOTH_DEPTH * noise.min(initial=1.0), 3 * rest.max(initial=0.0), RECORD_ROUNDING)
    floor = min(floor, least_noise)
    if horizon is None:
        horizon = min(_suitable_horizon(window, samples, floor, order), longest)
    window, samples = window_of(2 * horizon)
    lags = window.rows @ window.rows[0].T
    return Moments(window, lags, means, sizes, errors, least_noise, floor, samples, record=record)


def _least_noise(window: Window, errors: Array, tol: float) -> float:
    """`tol`, or less if prediction errors below it are the innovations of smooth signals.

    With r noises, the errors in predicting h samples have rank h r at most. A smooth signal shows
    by a further direction, in which its tiny innovations have added up.
    """
    past = (len(window.rows) + 1) // 2
    known = np.vstack([stacked(window.rows[:past]), stacked(window.u[past:])])
    future = window.y[past:]
    ahead = deviations(unexplained(stacked(future), whitened(known, RECORD_ROUNDING)[0]))
    for rank in range(int(np.count_nonzero(errors > tol)), len(errors)):
        grown = np.count_nonzero(ahead > SMOOTH_GROWTH * errors[rank])
        if errors[rank] <= RECORD_ROUNDING or grown <= rank * len(future):
            break
        following = errors[rank + 1 :].max(initial=0.0)
        tol = max(SMOOTH_DEPTH * errors[rank], np.sqrt(errors[rank] * following))
    return tol


def from_lags(
    lags: Array, samples: int | None, horizon: int | None, order: int, tol: float
) -> Moments:
    """The moments of covariance lags, which are exact unless `samples` is given."""
    signals = lags.shape[1]
    if len(lags) < 2 * (horizon or 1):
        raise ValueError(
            f"covariances has {counted(len(lags), 'lag')}, counting lag 0; a horizon of "
            f"{horizon or 1} needs {2 * (horizon or 1)}"
        )
    sizes = np.sqrt(lags[0].diagonal())
    divisors = np.where(sizes > 0, sizes, 1.0)
    lags = lags / divisors / divisors[:, None]
    longest = horizon or max(_WIDEST // signals, order + 1)
    if samples is not None and horizon is None:
        longest = max(min(longest, LONGEST_HORIZON, samples // (10 * signals)), order + 1)
    window, loading = _toeplitz_factor(lags[: 2 * longest + (horizon is None)], tol)
    errors = deviations(window.prediction_errors(min(len(window.rows) - 1, longest), tol)[0])
    # Estimating lags breaks an exact relation between signals at the two ends of the record.
    doubt = np.sqrt(max(10 * loading, 20 / samples if samples else 0.0))
    floor = min(max(tol, min(doubt, SURELY_NOISE)), errors[0] / 3)
    floor = max(tol, min(floor, 3 * errors[errors < floor].max(initial=0.0)))
    if samples is not None and horizon is None:
        horizon = _suitable_horizon(Window(window.rows[: longest + 1]), samples, floor, order)
        window, loading = _toeplitz_factor(lags[: 2 * min(horizon, longest)], tol)
    used = lags if samples is None else lags[: len(window.rows)]
    return Moments(window, used, np.zeros(signals), sizes, errors, floor, floor, samples, loading)


def _suitable_horizon(window: Window, samples: int, floor: float, order: int) -> int:
    """Twice the number of samples that help to predict the next, by Akaike's criterion.

    Longer horizons only add noise to the correlations.
    """
    fits = [window.prediction_errors(depth, floor) for depth in range(len(window.rows))]
    rank = max(int(np.count_nonzero(deviations(fits[-1][0]) > floor)), 1)
    scores = [
        samples * np.log(np.maximum(deviations(errors), floor)).sum() + rank * regressors
        for errors, regressors in fits
    ]
    return max(2 * int(np.argmin(scores)), order + 1, 2)


def _longest_horizon(
    complete: Array, outputs: int, signals: int, horizon: int | None, order: int
) -> int:
    """The longest horizon that the stretches between missing values can support."""
    stretches = np.diff(np.flatnonzero(np.r_[True, ~complete, True])) - 1

    def windows(length: int) -> int:
        return int(np.maximum(stretches - 2 * length + 1, 0).sum())

    least = horizon or order // outputs + 1
    needed = 2 * (2 * least * signals + 1)
    if windows(least) < needed:
        raise ValueError(
            f"outputs is too short: a horizon of {least} with {counted(signals, 'signal')} needs "
            f"{needed + 2 * least - 1} samples without gaps, and there are {complete.sum()}"
            + ("" if complete.all() else " with gaps between them")
        )
    if horizon is not None:
        return horizon
    candidates = range(least, max(min(LONGEST_HORIZON, _WIDEST // signals), order + 1) + 1)
    return max(
        (h for h in candidates if windows(h) >= max(5 * h * (signals + outputs), windows(1) // 5)),
        default=least,
    )


def _toeplitz_factor(lags: Array, tol: float) -> tuple[Window, float]:
    """The window of the lags, and the variance added to lag 0 to make it exist."""
    length, signals = lags.shape[:2]
    both = np.concatenate([lags[:0:-1].transpose(0, 2, 1), lags])
    blocks = both[np.subtract.outer(range(length), range(length)) + length - 1]
    values, vectors = np.linalg.eigh(blocks.transpose(0, 2, 1, 3).reshape(length * signals, -1))
    rounding = 16 * EPS * values[-1]
    # Adding white noise keeps the process stationary, which clipping eigenvalues would not.
    loading = -2 * float(values[0]) if values[0] < -max(tol**2, rounding) else 0.0
    values = np.where(values + loading > rounding, values + loading, 0.0)
    return Window((vectors * np.sqrt(values)).reshape(length, signals, -1)), loading
