"""Residuals reduced to uncorrelated signals, and the statistics of their correlations."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from .._errors import counted
from .._linalg.arrays import Array
from .moments import (
    Moments,
    complete_samples,
    normalized,
    stacked,
    unexplained,
    whitened,
    window_factor,
)

# A response later than the horizon is reported if it correlates this much with what is new in
# the outputs, and if a record without one would show as much with no more than this probability.
LATE_CORRELATION, FALSE_ALARM = 0.1, 1e-3
# A residual this much smaller than the largest is the rounding error of an exact sensor.
RESIDUAL_ROUNDING = 1e-12
# A residual whose square is so many variances out, about seven deviations, belongs to a start-up.
GROSS_OUTLIER = 50

# The readings that one correlation or one regressor needs for its statistic to be chi-square.
_PER_UNKNOWN = 5


class Correlation(NamedTuple):
    """Sample correlations, as (lag, residual, partner), and the test that they are all zero."""

    lags: Array
    values: Array
    statistic: float
    dof: int
    pvalue: float


class Residuals(NamedTuple):
    """Residuals of unit size, as (signals, time) with NaN where there is none.

    `shown` has a row for each of the user's signals, with `counts` readings, or 0 if it is ignored.
    `white` has one for each independent signal. `samples` have a reading, after `skipped` ones.
    With `by_reading`, some signal is slower than the record, and a lag counts readings.
    """

    shown: Array
    white: Array
    counts: Array
    samples: int
    skipped: int
    by_reading: bool


def decorrelated(record: Array, tol: float, *, is_standardized: bool) -> Residuals:
    """The record without its start-up, reduced to signals that are uncorrelated at lag 0."""
    counts = _readings(record)
    rare = (counts < _PER_UNKNOWN) & (counts < counts.max(initial=0) / 2)
    live = record[~rare]
    is_joint = _is_joint(live)
    if is_joint and not is_standardized:
        live = np.where(complete_samples(live), live, np.nan)
    skipped = max(_start_up(part, tol) for part in ([live] if is_joint else live[:, None]))
    live[:, :skipped] = np.nan
    live, sizes = normalized(live, RESIDUAL_ROUNDING)
    if is_standardized:
        white = live[sizes > 0]
    elif is_joint:
        white = whitened(window_factor(live, 1)[0], tol)[1] @ live
    else:
        white = _by_pattern(live[sizes > 0], tol)
    if not len(white):
        raise ValueError("residuals are all zero or missing, so there is nothing to test")
    shown = np.zeros(record.shape)
    shown[~rare], counts[rare], counts[~rare] = live, 0, _readings(live) * (sizes > 0)
    steps = [np.diff(np.flatnonzero(~np.isnan(row))) for row in white]
    by_reading = any(np.mean(step > 1) >= 0.5 for step in steps if len(step))
    samples = int(np.count_nonzero(~np.isnan(white).all(axis=0)))
    return Residuals(shown, white, counts, samples, skipped, by_reading)


def _readings(record: Array) -> Array:
    return np.asarray(np.count_nonzero(~np.isnan(record), axis=1))


def _is_joint(record: Array) -> bool:
    """Whether the signals are mostly read together, rather than at rates of their own."""
    present = ~np.isnan(record)
    return bool(present.all(axis=0).sum() > present.any(axis=0).sum() / 2) or len(record) < 2


def _by_pattern(record: Array, tol: float) -> Array:
    """What is new in each reading, given the more frequent signals that were read with it."""
    record = record[np.argsort(-_readings(record), kind="stable")]
    white = np.full(record.shape, np.nan)
    for row, signal in enumerate(record):
        times = np.flatnonzero(~np.isnan(signal))
        patterns, groups, sizes = np.unique(
            ~np.isnan(record[:row, times]), axis=1, return_inverse=True, return_counts=True
        )
        for group in np.flatnonzero(sizes >= _PER_UNKNOWN * (patterns.sum(axis=0) + 1)):
            at = times[groups.ravel() == group]
            others = record[:row, at][patterns[:, group]] / np.sqrt(len(at))
            new = unexplained(signal[None, at], whitened(others, tol)[0])
            if (size := np.sqrt(np.mean(new**2))) > tol:
                white[row, at] = new[0] / size
    return white[_readings(white) > 0]


def _start_up(record: Array, tol: float) -> int:
    """How many leading samples are gross outliers by the covariance of the second half.

    Zero if the record has not settled within its first quarter.
    """
    record = normalized(record)[0]
    length, calm = record.shape[1], 5
    factor, count = window_factor(record[:, length // 2 :], 1)
    if count < 4 * (len(record) + calm):
        return 0
    directions, strengths, _ = np.linalg.svd(factor)
    times = np.flatnonzero(complete_samples(record))
    times = times[: len(times) // 4 + calm]
    white = (directions / np.maximum(strengths, tol)).T @ record[:, times]
    gross = (white**2).sum(axis=0) > GROSS_OUTLIER + 2 * len(record)
    settled = int((~sliding_window_view(gross, calm).any(axis=1)).argmax())
    return int(times[settled - 1]) + 1 if settled else 0


def ljung_box(residuals: Residuals, lags: Array, fitted: int) -> Correlation:
    """The test that no residual is correlated with an earlier one."""
    shown, white, by_reading = residuals.shown, residuals.white, residuals.by_reading
    means, counts = _lagged_means(white, white, lags, by_reading)
    readings = _readings(white)
    if by_reading:
        # A slow signal has too few readings for as many lags as a fast one.
        longest = np.minimum.outer(readings, readings) // _PER_UNKNOWN
        counts = counts * (lags[:, None, None] <= np.maximum(longest, 1))
    available = int(np.count_nonzero(counts))
    if available <= fitted:
        raise ValueError(
            f"lags={lags[-1]} gives {counted(available, 'correlation')} to test, and "
            f"fitted={fitted} of them are used up; raise lags"
        )
    statistic = float(np.sum((1 + 2 / readings[:, None]) * counts * means**2))
    dof = available - fitted
    values = _lagged_means(shown, shown, lags, by_reading)[0]
    return Correlation(lags, values, statistic, dof, float(special.chdtrc(dof, statistic)))


def _lagged_means(
    later: Array, earlier: Array, lags: Array, by_reading: bool = False
) -> tuple[Array, Array]:
    """The mean of later[i, t] earlier[j, t - lag] as (lag, i, j), and the number of its terms."""
    present = (~np.isnan(later)).astype(float)
    later = np.nan_to_num(later)
    sums, counts = np.zeros((2, len(lags), len(later), len(earlier)))
    for j, signal in enumerate(earlier):
        counts_as_lag = ~np.isnan(signal) | (not by_reading)
        readings = np.r_[np.nan, signal[counts_as_lag]]
        passed = np.cumsum(counts_as_lag) - counts_as_lag
        for k, lag in enumerate(lags):
            partner = readings[np.maximum(passed + 1 - lag, 0)]
            sums[k, :, j] = later @ np.nan_to_num(partner)
            counts[k, :, j] = present @ ~np.isnan(partner)
    return sums / np.maximum(counts, 1), counts


def input_test(residuals: Residuals, inputs: Array, lags: Array, tol: float) -> Correlation | None:
    """The test that the inputs at these lags explain nothing of the residuals."""
    if not len(inputs):
        return None
    white, values = residuals.white, _lagged_means(residuals.shown, inputs, lags)[0]
    if _is_joint(white):
        return Correlation(lags, values, *_pillai(white, inputs, lags, tol))
    # Signals at different rates are tested one by one, and their chi-square statistics add up.
    statistic, dof = 0.0, 0
    for row, count in zip(white, _readings(white), strict=True):
        if count > _PER_UNKNOWN * len(inputs):
            _, own, pvalue = _pillai(
                row[None], inputs, lags[: count // (_PER_UNKNOWN * len(inputs))], tol
            )
            statistic, dof = statistic + (special.chdtri(own, pvalue) if own else 0), dof + own
    pvalue = float(special.chdtrc(dof, statistic)) if dof else 1.0
    return Correlation(lags, values, float(statistic), dof, pvalue)


def _pillai(white: Array, inputs: Array, lags: Array, tol: float) -> tuple[float, int, float]:
    """Pillai's trace for the regression on the lagged inputs: statistic, dof and p-value."""
    rank, last = len(white), int(lags[-1])
    positions = np.arange((last + 1) * (rank + len(inputs))).reshape(last + 1, -1)
    rows = np.append(positions[last, :rank], positions[last - lags, rank:])
    factor, samples = window_factor(np.vstack([white, inputs]), last + 1, rows=rows)
    spans = [whitened(part, tol)[0] for part in (factor[:rank], factor[rank:])]
    fewer, more = sorted(len(span) for span in spans)
    if samples <= fewer + more + 1:
        raise ValueError(
            f"the record has too few complete samples to test {counted(len(inputs), 'input')} "
            f"over {counted(last, 'lag')}; lower lags"
        )
    if not fewer:
        return 0.0, 0, 1.0
    trace = float(np.sum((spans[0] @ spans[1].T) ** 2))
    # Exact for one Gaussian residual; the chi-square limit is slow where there are many lags.
    pvalue = special.betaincc(fewer * more / 2, fewer * (samples - more) / 2, min(trace / fewer, 1))
    return samples * trace, fewer * more, float(pvalue)


def late_responses(moments: Moments) -> list[tuple[int, int]]:
    """Each input that acts on the outputs later than the window reaches, and after what lag.

    What is new in the outputs is correlated with what was new in that input, over the whole record.
    """
    outputs, inputs = _innovations(moments)
    length, first = outputs.shape[1], len(moments.window.rows)
    lags, size = np.arange(first, length // 2), fft.next_fast_len(2 * length, real=True)

    def lagged_sums(later: Array, earlier: Array) -> Array:
        return fft.irfft(fft.rfft(later, size) * fft.rfft(earlier, size).conj(), size)[:, lags]

    found = []
    for index, signal in enumerate(inputs):
        sums = np.abs(lagged_sums(outputs, signal))
        # Each sum's own terms give its variance, so an outlier and a step do not pass for an echo.
        variances = lagged_sums(outputs**2, signal**2)
        bound = 2 * np.log(max(sums.size * len(inputs), 1) / FALSE_ALARM)
        is_late = ((sums > LATE_CORRELATION * length) & (sums**2 > bound * variances)).any(axis=0)
        if is_late.any():
            found.append((index, int(lags[is_late.argmax()])))
    return found


def _innovations(moments: Moments) -> tuple[Array, Array]:
    """The errors in predicting y and u across the window, at unit size, with 0 in the gaps."""
    window, record, floor = moments.window, moments.record, moments.floor
    assert record is not None
    (length, signals, _), known = window.rows.shape, window.inputs
    errors = []
    for rows, regressors in (
        (slice(known, signals), window.before(length - 1, length - 1)),
        (slice(known), stacked(window.rows[:-1])),
    ):
        basis, weights = whitened(regressors, floor)
        taps = np.eye(length * signals)[-signals:][rows]
        taps[:, : len(regressors)] = -window.rows[-1, rows] @ basis.T @ weights
        samples = sliding_window_view(record, length, axis=1)
        found = np.einsum("ikj,jtk->it", taps.reshape(len(taps), length, signals), samples)
        found, sizes = normalized(found - np.nanmean(found, axis=1, keepdims=True))
        errors.append(np.nan_to_num(found) * (sizes > moments.least_noise)[:, None])
    return errors[0], errors[1]
