"""A shaping filter for a spectrum that is given as a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

import control as ct
import numpy as np
from control.exception import ControlDimension

from ..._display import Explained
from ..._errors import counted
from ..._linalg.arrays import EPS, Array
from ..._models.checks import check_sampling_time, plain_number, real_array, whole_number
from ..._models.systems import statespace
from ..._systems.system import System
from .magnitude_fit import LogTable, Sections, cascade, fits_by_order, polished, without_top_zero

# A fit to a tabulated spectrum needs no more states once it is this close, in dB: 3% in amplitude.
TABLE_CLOSE_DB = 0.25
# A misfit above this, in dB, comes with a warning unless the table's own scatter explains it.
TABLE_POOR_DB = 1.0
# A misfit or a scatter below this, in dB, is put down to the digits that the table was given with.
TABLE_EXACT_DB = 1e-3
# The range below the peak, in dB, that is fitted if the whole table cannot be: a millionth of the
# peak's power adds nothing to a variance.
TABLE_RANGE_DB = 60.0
# Errors count as scatter if the median of their fourth differences exceeds this multiple of their
# size. It is 5.6 for white noise, 3.3 behind a Hann window, and 0.35 for a ripple of 8 points.
TABLE_ROUGHNESS = 0.4
# A peak of the fit that stands this far, in dB, above the values on both sides is a guess. It is
# then less than a third as wide as the step of the table.
TABLE_PEAK_DB = 10.0
# Frequencies whose steps differ by less than this share are the bins of an estimate.
TABLE_EVEN_STEPS = 1e-2
# An end bin that was not doubled is half its neighbour. The line is drawn midway to equality.
TABLE_END_DROP = 0.75
# How far below its neighbours, in dB, a zero of the table asks the fit to pass.
TABLE_ZERO_DB = 20.0

_DB = 10 / np.log(10)  # decibels in one unit of the natural logarithm of a power
_MOST_STATES = 30  # where the search for an order ends


@dataclass(frozen=True, repr=False, eq=False)
class TableReport(Explained):
    """The ``report`` of a spectrum from `SpectralDensity.from_samples`.

    Attributes
    ----------
    omega, values : ndarray
        The table, by rising frequency.
    errors : ndarray
        The fit over the table at each frequency, in dB. NaN where a value was left out.
    order : int
        The number of states of the shaping filter.
    misfit, rms_misfit : float
        The largest magnitude of `errors`, and their root mean square.
    """

    omega: Array
    values: Array
    errors: Array
    order: int
    _reason: str
    _notes: Sequence[tuple[str, str]]

    @property
    def misfit(self) -> float:
        """The largest error, in dB."""
        return float(np.nanmax(np.abs(self.errors)))

    @property
    def rms_misfit(self) -> float:
        """The root mean square of the errors, in dB."""
        return float(np.sqrt(np.nanmean(self.errors**2)))

    def _frequencies(self, poles: Array, dt: Any) -> Array:
        """Where to draw the fit: across the table, between its points, and at the resonances."""
        steps = np.linspace(0, len(self.omega) - 1, 600)
        peaks = np.angle(poles) / dt if dt else poles.imag
        omega = np.r_[self.omega, np.interp(steps, range(len(self.omega)), self.omega)]
        omega = np.union1d(omega, peaks[(peaks > omega.min()) & (peaks < omega.max())])
        return omega[omega >= self.omega[self.omega > 0][0]]

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        band = f"omega = {self.omega[0]:.4g} to {self.omega[-1]:.4g}"
        return "Fit to a tabulated spectrum", [
            ("table", f"{counted(len(self.omega), 'value')}, {band}"),
            ("order", f"{self.order} ({self._reason})"),
            ("misfit", f"{self._worst()}; {self.rms_misfit:.2g} dB rms"),
            *self._notes,
        ]

    def _worst(self) -> str:
        where = self.omega[np.nanargmax(np.abs(self.errors))]
        return f"up to {self.misfit:.3g} dB, at omega = {where:.4g}"


class _Selection(NamedTuple):
    """A fit, why its order was taken, and whether it follows the table as far as can be."""

    fit: Sections
    reason: str
    follows: bool


def fit_table(
    omega: Any, values: Any, dt: Any, order: int | None, dynamic_range: float | None
) -> tuple[ct.StateSpace, TableReport, list[str]]:
    """A stable, minimum-phase filter whose spectrum fits the table, its report, and any doubts."""
    omega, values, dt, label = _read_table(omega, values, dt)
    used = ~_biased_ends(omega, values)
    order = None if order is None else whole_number(order, "order", 0)
    _check_options(order, dynamic_range, len(np.unique(omega[used & (values > 0)])))

    table, selection, depth = _search(omega[used], values[used], dt, order, dynamic_range)
    fit = _unbiased(table, polished(table, selection.fit))
    system = _in_time_domain(cascade(fit), _middle(omega[used]), bool(dt))

    given = slice(-int(used.sum()), None)
    table = LogTable(*(column[given] for column in table))
    errors = np.full(len(omega), np.nan)
    errors[used] = _DB * table.errors(_log_spectrum(system, omega[used], dt))
    notes = _notes(system, omega[~used], int(table.is_bound.sum()), depth)
    report = TableReport(omega, values, errors, system.order, selection.reason, notes)
    doubts = []
    if depth != dynamic_range:
        doubts.append(
            "no fit follows the table over its whole range, so only the values within "
            f"{depth:g} dB of the peak were fitted. Set dynamic_range to choose."
        )
    if np.abs(errors[used] - _DB * fit.errors[given]).max() > TABLE_POOR_DB:
        doubts.append(
            f"the fit misses the table by {report._worst()}: a state-space model in double "
            "precision does not hold values so far below the peak. Set dynamic_range."
        )
    elif order is None and not selection.follows and report.misfit > TABLE_POOR_DB:
        doubts.append(
            f"the fit of order {system.order} misses the table by {report._worst()}. A rational "
            "spectrum cannot follow jumps, and needs several values for each bend or peak."
        )
    if report.rms_misfit > TABLE_EXACT_DB:
        doubts += _hidden_peaks(system, omega[used], dt)
    return statespace(system, dt, outputs=label), report, doubts


def _read_table(omega: Any, values: Any, dt: Any) -> tuple[Array, Array, Any, list[str] | None]:
    """The frequencies in rising order, their values, the timebase, and the signal's name."""
    dt = plain_number(dt)
    if dt is not None and not (isinstance(dt, Real) and dt == 0):
        dt = check_sampling_time(dt)
    label = None
    if isinstance(omega, ct.FrequencyResponseData):
        if values is not None:
            raise TypeError("a FrequencyResponseData holds the values, so leave values out")
        if dt and omega.dt and dt is not True and omega.dt is not True and dt != omega.dt:
            raise ValueError(f"dt={dt} differs from the FrequencyResponseData's dt={omega.dt}")
        dt = (omega.dt or dt) if dt is True or not dt else dt
        label, values, omega = omega.output_labels, omega.frdata, omega.omega
    elif values is None:
        raise TypeError("give omega and values, or a FrequencyResponseData")
    omega = real_array(omega, "omega")
    if omega.size != max(omega.shape, default=0):
        raise ControlDimension(f"omega must be a vector, but has shape {omega.shape}")
    omega = omega.ravel()
    _check_frequencies(omega, dt)
    values = _read_values(values, omega)
    rising = np.argsort(omega, kind="stable")
    return omega[rising], values[rising], dt, label


def _check_frequencies(omega: Array, dt: Any) -> None:
    if omega.min(initial=0.0) < 0:
        raise ValueError(
            f"omega holds the negative frequency {omega.min():.6g}. The spectrum of a real signal "
            "is even, so give the half of a two-sided table with omega >= 0."
        )
    # Single precision rounds pi up.
    if dt and omega.max(initial=0.0) * dt > np.pi * (1 + np.finfo(np.float32).eps):
        raise ValueError(
            f"omega reaches {omega.max():.6g}, above the Nyquist frequency pi / dt = "
            f"{np.pi / dt:.6g}. It is in radians per unit of time: check dt, or cut the table."
        )
    if not np.any((omega > 0) & (_half_angles(omega * dt)[1] > 0 if dt else True)):
        below = " and below the Nyquist frequency" if dt else ""
        raise ValueError(f"omega must hold a frequency above 0{below}")


def _read_values(values: Any, omega: Array) -> Array:
    if np.ma.isMaskedArray(values):
        values = np.where(values.mask, np.nan, values.data)
    try:
        values = np.asarray(values, dtype=complex)
    except (TypeError, ValueError):
        raise TypeError(
            f"values must be an array of numbers; got {type(values).__name__}"
        ) from None
    if values.size != len(omega) or len(omega) not in values.shape:
        if values.ndim > 1 and len(omega) in values.shape:
            raise ControlDimension(
                f"values has shape {values.shape}, but only scalar spectra can be fitted: a table "
                "of matrices is not supported. Fit uncorrelated signals one by one."
            )
        raise ControlDimension(
            f"values must hold one number for each of the {len(omega)} frequencies, but has "
            f"shape {values.shape}"
        )
    values = values.ravel()
    finite = np.where(np.isfinite(values), values, 0)
    rounding = np.sqrt(EPS) * np.abs(finite.real) + len(omega) * EPS * np.abs(finite).max()
    faults = [
        (~np.isfinite(values), "finite", "Leave that frequency out."),
        (np.abs(finite.imag) > rounding, "real", "The spectrum of a response W is abs(W)**2."),
        (finite.real < 0, "nonnegative", "For a table in dB, give 10**(values / 10)."),
    ]
    for wrong, quality, remedy in faults:
        if wrong.any():
            first = int(wrong.argmax())
            value = values[first] if quality == "real" else values[first].real
            raise ValueError(
                f"a spectral density is {quality}, but values[{first}] is {value:.6g}, at the "
                f"frequency omega = {omega[first]:.6g}. {remedy}"
            )
    if not values.any():
        raise ValueError("values are all zero, so there is no spectrum to fit")
    return values.real


def _check_options(order: int | None, dynamic_range: Any, points: int) -> None:
    if order is not None and 2 * order + 1 > points:
        raise ValueError(
            f"order={order} needs positive values at {2 * order + 1} frequencies or more, and the "
            f"table has {points}"
        )
    if dynamic_range is not None and not (
        isinstance(dynamic_range, Real) and float(dynamic_range) > 0
    ):
        raise ValueError(f"dynamic_range must be a positive number of dB; got {dynamic_range!r}")


def _biased_ends(omega: Array, values: Array) -> Array:
    """A mask of the end bins of an evenly spaced table, where they drop abruptly.

    A one-sided estimate does not double its first and last bin, and removing the mean of each
    segment lowers the first two. A fit would spend states on notches there.
    """
    ends = np.zeros(len(omega), dtype=bool)
    steps = np.diff(omega)
    if len(omega) < 16 or np.ptp(steps) > TABLE_EVEN_STEPS * steps.mean() or not values[1:-1].all():
        return ends

    def drops(end: float, near: float, far: float) -> bool:
        return bool(end / near < min(TABLE_END_DROP, near / far * (near / far)))

    ends[0], ends[-1] = omega[0] == 0 and drops(*values[:3]), drops(*values[:-4:-1])
    ends[1] = ends[0] and values[1] < values[2]
    return ends


def _middle(omega: Array) -> float:
    """The middle of the band, on a logarithmic axis."""
    return float(np.sqrt(omega[omega > 0][0]) * np.sqrt(omega[-1]))


def _half_angles(angles: Array) -> tuple[Array, Array]:
    cosine = np.cos(angles / 2)
    return np.sin(angles / 2), np.where(cosine > 4 * np.finfo(np.float32).eps, cosine, 0.0)


def _log_table(omega: Array, values: Array, dt: Any, dynamic_range: float | None) -> LogTable:
    """The table to fit. If it starts with an upper bound, that holds at lower frequencies too."""
    levels, is_bound = _log_levels(values, dynamic_range)
    below = omega[0] * np.linspace(0, 1, 16 if is_bound[0] and omega[0] else 0, endpoint=False)
    unit, omega = _middle(omega), np.r_[below, omega]
    sine, cosine = _half_angles(omega * dt) if dt else (omega / unit, np.ones(len(omega)))
    levels, is_bound = (np.pad(part, (len(below), 0), "edge") for part in (levels, is_bound))
    return LogTable(sine, cosine, levels, is_bound)


def _log_levels(values: Array, dynamic_range: float | None) -> tuple[Array, Array]:
    """The logarithms of the values, and a mask of those that are only upper bounds.

    A zero has no logarithm, so the fit is asked to pass well below its neighbours.
    """
    padded = np.r_[values[1:2], values, values[-2:-1]] if len(values) > 1 else np.tile(values, 3)
    known = np.flatnonzero(values > EPS * np.minimum(padded[:-2], padded[2:]))
    levels = np.log(values[known])
    following = np.searchsorted(known, np.arange(len(values)))
    neighbours = levels[np.clip([following - 1, following], 0, len(known) - 1)]
    bounded = neighbours.min(axis=0) - TABLE_ZERO_DB / _DB
    bounded[known] = levels
    floor = levels.max() - (dynamic_range or np.inf) / _DB
    is_bound = bounded < floor
    is_bound[np.setdiff1d(np.arange(len(values)), known)] = True
    return np.maximum(bounded, floor), is_bound


def _search(
    omega: Array, values: Array, dt: Any, order: int | None, dynamic_range: float | None
) -> tuple[LogTable, _Selection, float | None]:
    """The table as it was fitted, the fit, and the dynamic range that it covers.

    Tails that fall faster than any power, as those of sea waves do, would take all the states.
    """
    table = _log_table(omega, values, dt, dynamic_range)
    whole = _select(table, order, bool(dt))
    if dynamic_range is None and not whole.follows and _DB * np.ptp(table.levels) > TABLE_RANGE_DB:
        top = _log_table(omega, values, dt, TABLE_RANGE_DB)
        part = _select(top, order, bool(dt))
        if (
            part.fit.rms < whole.fit.rms / 2
            and _DB * np.abs(whole.fit.errors).max() > TABLE_POOR_DB
        ):
            return top, part, TABLE_RANGE_DB
    return table, whole, dynamic_range


def _select(table: LogTable, order: int | None, discrete: bool) -> _Selection:
    """The fit of the given order, or of the least that leaves only a small misfit or scatter."""
    fits = fits_by_order(table)

    def finished(fit: Sections) -> Sections:
        return fit if discrete else _rolled_off(table, fit)

    if order is not None:
        fit = finished(next(islice(fits, order, None)))
        # Too low an order is the user's choice, but no order should be spent on the far tails.
        is_steep = _DB * fit.rms > TABLE_RANGE_DB / 6
        return _Selection(fit, "as given", not is_steep)
    points = int(np.count_nonzero(~table.is_bound))
    most = min(_MOST_STATES, max((points - 1) // 3, min((points - 1) // 2, 2)))
    tried = []
    for fit in islice(fits, most + 1):
        tried.append(fit)
        independent = len(fit.errors) / _correlation_length(fit.errors)
        best = min(tried, key=lambda fit: _information(fit, independent))
        # Two more resonances must have been tried, unless there is nothing left for them to fit.
        has_ended = len(fit.poles) >= min(len(best.poles) + 4, most) or _is_close(fit)
        if has_ended and best is not fit and _is_scatter(best):
            return _Selection(finished(best), "more states would only follow the scatter", True)
        if _is_close(fit) and _is_close(close := finished(fit)):
            return _Selection(close, f"the least that comes within {TABLE_CLOSE_DB:g} dB", True)
    return _Selection(finished(best), f"the best up to {most}", False)


def _is_close(fit: Sections) -> bool:
    return bool(_DB * np.abs(fit.errors).max() <= TABLE_CLOSE_DB)


def _is_scatter(fit: Sections) -> bool:
    """Whether the errors are noise.

    A smooth misfit has small differences, and changes sign about once for each unknown.
    """
    errors = fit.errors[fit.errors != 0]
    if np.count_nonzero(np.diff(np.sign(errors))) <= fit.unknowns + 3:
        return False
    return bool(np.median(np.abs(np.diff(errors, 4))) > TABLE_ROUGHNESS * fit.rms)


def _correlation_length(errors: Array) -> float:
    """How many neighbouring errors count as one. A window ties the bins of an estimate together."""
    length = 1.0
    for lag in range(1, int(np.sqrt(len(errors)))):
        product = errors[lag:] @ errors[:-lag]
        if product <= 0:
            break
        length += 2 * product / (errors @ errors)
    return length


def _information(fit: Sections, independent: float) -> float:
    """Schwarz's criterion, with a correction for short tables."""
    shortness = len(fit.errors) / max(len(fit.errors) - fit.unknowns, 1)
    penalty = fit.unknowns * np.log(len(fit.errors)) * shortness
    return float(2 * independent * np.log(fit.rms + TABLE_EXACT_DB / _DB) + penalty)


def _rolled_off(table: LogTable, fit: Sections) -> Sections:
    """The fit without the zeros that the table does not call for.

    A table that ends falling faster than 1 / omega stands for a signal of finite variance. Unless
    the fit is exact, it then gives up one zero even at a price.
    """
    top = max(np.searchsorted(table.sine, table.sine[-1] / 2, side="right") - 1, 0)
    top = min(top, np.searchsorted(table.sine, table.sine[-1]) - 1)
    levels = table.levels + fit.errors
    falls = np.exp(levels[-1] - levels[top:].max()) * table.sine[-1] < table.sine[top]
    must_fall = (falls or table.is_bound[-1]) and _DB * fit.rms > TABLE_EXACT_DB
    independent = len(fit.errors) / _correlation_length(fit.errors)
    while len(fit.zeros):
        fewer = without_top_zero(table, fit)
        if not must_fall and _information(fewer, independent) > _information(fit, independent):
            break
        fit, must_fall = fewer, False
    return fit


def _unbiased(table: LogTable, fit: Sections) -> Sections:
    """The fit with the mean power of a noisy table, whose logarithm is low by up to 2.5 dB."""
    if not _is_scatter(fit):
        return fit
    shift = np.log(np.mean(np.exp(-fit.errors[~table.is_bound])))
    return fit._replace(gain=fit.gain + shift, errors=fit.errors + shift)


def _in_time_domain(system: System, unit: float, discrete: bool) -> System:
    """The filter in the user's unit of frequency, or mapped by s = (z - 1) / (z + 1)."""
    A, B, C, D, _ = system
    if not discrete:
        return System(unit * A, np.sqrt(unit) * B, np.sqrt(unit) * C, D, False)
    inverse = np.linalg.inv(np.eye(len(A)) - A.T).T
    B = inverse @ B
    return System(2 * inverse - np.eye(len(A)), 2 * B, C @ inverse, D + C @ B, True)


def _log_spectrum(system: System, omega: Array, dt: Any) -> Array:
    points = np.exp(1j * omega * dt) if dt else 1j * omega
    gains = np.abs([system.at(point)[0, 0] for point in points])
    return 2 * np.log(np.maximum(gains, np.finfo(float).tiny))


def _hidden_peaks(system: System, omega: Array, dt: Any) -> list[str]:
    """A doubt if the fit peaks between two frequencies of the table, far above both."""
    poles = np.linalg.eigvals(system.A)
    peaks = np.angle(poles) / dt if dt else poles.imag
    peaks = peaks[(peaks > omega[0]) & (peaks < omega[-1])]
    after = np.searchsorted(omega, peaks)
    top, *sides = (_log_spectrum(system, at, dt) for at in (peaks, omega[after - 1], omega[after]))
    heights = _DB * (top - np.maximum(*sides))
    if heights.max(initial=0.0) <= TABLE_PEAK_DB:
        return []
    return [
        f"the fit peaks at omega = {peaks[heights.argmax()]:.4g}, {heights.max():.0f} dB above the "
        "two nearest frequencies of the table, which does not resolve it. The variance may be far "
        "off: give more values there."
    ]


def _notes(
    system: System, left_out: Array, bounds: int, dynamic_range: float | None
) -> list[tuple[str, str]]:
    notes = []
    if len(left_out):
        where = ", ".join(f"{omega:.4g}" for omega in left_out)
        notes.append(("left out", f"omega = {where}, where the table drops as estimates do"))
    if bounds:
        depth = f" or more than {dynamic_range:g} dB below the peak" if dynamic_range else ""
        notes.append(("upper bounds", f"for {counted(bounds, 'value')} at zero{depth}"))
    if not system.discrete and system.D.any():
        level = f"{system.D[0, 0] ** 2:.3g}"
        notes.append(("white part", f"the fit levels off at {level}, so its variance is infinite"))
    return notes
