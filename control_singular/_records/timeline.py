"""The samples that a filter steps through, from a record's timestamps and the model's dt."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import counted
from .._linalg.arrays import EPS, Array
from .._models.systems import TimebaseError
from .stamps import (
    DAY,
    RARE_STEPS,
    TIMESTAMP_JITTER,
    Stamps,
    as_dates,
    calendar_of,
    in_stated_unit,
    typical_step,
    unreadable,
)
from .tables import SECONDS, row_name, stated_unit

# The mean time step may differ from dt by this much, as a clock or a rounded dt does.
CLOCK_DRIFT = 0.02
# Dropped rows are put back until the record is this many times as long, or has this many
# samples. A longer pause, or a wrong year in one timestamp, would fill the memory.
FILLED_GROWTH, FILLED_SAMPLES = 60, 200_000
# So many working days in a row may be absent as holidays.
HOLIDAYS_IN_A_ROW = 2

# What one unit of the model's time may be, in the unit of the stamps.
_UNITS = {
    "model": (1.0,),
    "clock": (1.0, 1e-3, 60.0, 3600.0, DAY),
    "number": (1.0, 1e3, 1e6, 1e9),
}
_ONE_STEP_EACH = "Each row counts as one step of the model"
_SEVERAL_RUNS = (
    "If separate runs were joined there, filter each by itself, and give them to a fit or to "
    "stochastic_realization as a list of tables."
)


@dataclass
class Timeline:
    """Where the rows of a record stand among the samples that are filtered.

    A dropped row is a sample but no row, and an empty row with no time is neither.
    """

    rows: Array  # the rows of the data that are samples
    samples: Array  # the sample of each of those rows
    time: Array  # its time, in the model's unit
    step: float  # the time from one sample to the next; if that varies, a typical one
    given: int  # the number of rows in the data
    index: Any = None  # the pandas index of `rows`
    stamps: Stamps | None = None  # their timestamps
    doubts: list[str] = field(default_factory=list)

    @property
    def length(self) -> int:
        """The number of samples."""
        return int(self.samples[-1]) + 1

    def source_rows(self) -> Array:
        """For each sample, the last row of the data up to it."""
        return np.repeat(self.rows, np.diff(self.samples, append=self.length))

    def name(self, sample: int) -> str:
        """A sample as a message shows it: as a row, if the data were a table."""
        place = int(np.searchsorted(self.samples, sample, side="right")) - 1
        if self.index is None:
            return f"sample {self.rows[place]}"
        labels = self.index if self.labels is None else self.labels
        return row_name(labels, place, int(self.rows[place]))

    @property
    def labels(self) -> Any:
        """The rows' times as a pandas index, or None if they came as no such thing."""
        stamps = self.stamps
        return None if stamps is None or stamps.kind in ("rows", "text") else stamps.labels

    @property
    def axis(self) -> Any:
        """The pandas index to plot against, if there is one."""
        beside_row_numbers = self.stamps is not None and self.stamps.kind == "model"
        if self.index is None or (beside_row_numbers and as_dates(self.index).dtype.kind != "M"):
            return self.labels
        return self.index if self.labels is None else self.labels

    def steps(self) -> Array:
        """The time from each row to the next. Those that differ by rounding alone are equal."""
        steps = np.diff(self.time)
        if len(steps) and np.ptp(steps) <= 4 * EPS * np.abs(self.time).max():
            steps[:] = (self.time[-1] - self.time[0]) / len(steps)
        return steps


def continuous_timeline(stamps: Stamps | None, rows: Array, given: int, index: Any) -> Timeline:
    """The timeline of a continuous plant, which has a sample at each row's time."""
    if stamps is None or _is_default_index(stamps):
        raise TimebaseError(
            "sys is continuous (dt=0), so the time of each sample is needed: give timepts, or a "
            "table with times as its index. QN is then an intensity. For a discrete model, use "
            "sample_with_noise(sys, dt, QN); sys.sample(dt) would leave the noise unconverted."
        )
    if stamps.kind == "text":
        raise ValueError(unreadable(stamps))
    stamps, doubts = in_stated_unit(stamps)
    steps = np.diff(stamps.values)
    step = float(np.median(steps[steps > 0])) if np.any(steps > 0) else np.nan
    line = Timeline(rows, np.arange(len(rows)), stamps.values, step, given, index, stamps, doubts)
    if fault := _disorder(line, stamps):
        raise ValueError(fault)
    if stamps.kind == "rows" and stamps.labels.name is None and np.any(steps == 1):
        line.doubts.append(
            "The index of outputs is taken for the times, but it may only number the rows. Give "
            "timepts, or name the index 'time' to confirm it."
        )
    return line


def _is_default_index(stamps: Stamps) -> bool:
    """Whether these are the numbers that pandas gives to rows that have no index of their own."""
    if stamps.kind != "rows" or stamps.labels.name is not None:
        return False
    return bool(np.array_equal(stamps.values, np.arange(len(stamps.values))))


def discrete_timeline(
    stamps: Stamps | None, rows: Array, given: int, index: Any, dt: Any, fill: bool
) -> Timeline:
    """The timeline of a discrete plant, whose `dt` may be an array with a step for each row.

    With `fill`, dropped rows become samples. Without, each row is one step, whatever its time.
    """
    lengths = dt[rows] if np.ndim(dt) else None
    step = float(dt or 1) if lengths is None else float(lengths[-1])
    line = Timeline(rows, np.arange(len(rows)), np.zeros(0), step, given, index, stamps)
    if stamps is not None and len(rows) > 1:
        counts = _samples_per_row(line, stamps, dt if lengths is None else lengths[:-1], fill)
        if counts is not None:
            line.samples = np.r_[0, np.cumsum(counts)].astype(int)
    if stamps is not None and stamps.kind == "model":
        line.time = stamps.values
        if dt is True or dt is None:
            line.step = typical_step(np.diff(line.time)) if len(rows) > 1 else step
    else:
        line.time = line.samples * step if lengths is None else np.r_[0, np.cumsum(lengths[:-1])]
    return line


def _disorder(line: Timeline, stamps: Stamps) -> str:
    """What is wrong with stamps that are missing or that run backwards; "" if nothing is."""
    missing, backwards = np.isnan(stamps.values), np.diff(stamps.values) < 0
    if missing.any():
        return (
            f"{_capital(stamps.source)} has no time for {line.name(int(missing.argmax()))}. Fill "
            "it in, or drop that row."
        )
    if backwards.any():
        row = int(backwards.argmax())
        return (
            f"Time runs backwards in {stamps.source}, from {line.name(row)} to "
            f"{line.name(row + 1)}. Sort the rows by time, as sort_index() does, or give clock "
            f"times their time zone if summer time ends there. {_SEVERAL_RUNS}"
        )
    return ""


def _samples_per_row(line: Timeline, stamps: Stamps, dt: Any, fill: bool) -> Array | None:
    """The model's steps from each row to the next, or None for one each. Doubts go to `line`."""
    if stamps.kind == "rows":
        line.doubts += _irregular_row_numbers(line, stamps)
        return None
    if fault := unreadable(stamps) if stamps.kind == "text" else _disorder(line, stamps):
        line.doubts.append(f"{fault} {_ONE_STEP_EACH}, in the order given.")
        return None
    if not fill and (dt is True or dt is None):
        return None
    calendar = calendar_of(stamps) if stamps.kind == "clock" and not np.ndim(dt) else None
    if calendar is not None and calendar.working_days:
        line.doubts += _skipped_working_days(line, np.diff(calendar.positions))
        return None
    ratios = np.diff(calendar.positions) if calendar else _in_steps(line, stamps, dt, fill)
    return None if ratios is None else _whole_steps(line, stamps, ratios, fill)


def _in_steps(line: Timeline, stamps: Stamps, dt: Any, fill: bool) -> Array | None:
    """The time from each row to the next in units of `dt`, or None if the two do not compare."""
    steps = np.diff(stamps.values)
    typical = typical_step(steps)
    # dt=1 commonly stands for one sample, however long that is.
    unitless = not np.ndim(dt) and (
        dt is None or dt is True or (dt == 1 and stamps.kind != "model")
    )
    if unitless or stamps.kind == "counter":
        return steps / typical if typical > 0 else steps
    units = _UNITS[stamps.kind]
    if named := stated_unit(stamps.name):
        units = (*units, *(seconds / SECONDS[named] for seconds in _UNITS["clock"]))
    for unit in units:
        ratios = steps / (unit * dt)
        errors = (ratios - 1)[np.abs(ratios - 1) <= TIMESTAMP_JITTER]
        if len(errors) >= RARE_STEPS * len(steps) and (
            abs(errors.mean()) <= CLOCK_DRIFT + 3 * errors.std() / np.sqrt(len(errors))
        ):
            return np.asarray(ratios)
    row = int(np.abs(steps - typical).argmin()) if typical > 0 else 0
    length = float(np.broadcast_to(dt, steps.shape)[row])
    multiple = typical / length
    seen = (
        f"{_capital(stamps.source)} moves by {steps[row]:.6g}{' s' * (stamps.kind == 'clock')} "
        f"from {line.name(row)} to the next, as usual, but the model has dt={length:.6g}."
    )
    remedy = "Sample the model at the data's rate, or pass the continuous model."
    is_multiple = 1.5 < multiple < FILLED_GROWTH and abs(multiple - round(multiple)) < CLOCK_DRIFT
    if is_multiple and fill and stamps.kind != "number":
        line.doubts.append(f"{seen} The steps between count as missing samples. {remedy}")
        return steps / length
    line.doubts.append(f"{seen} {_ONE_STEP_EACH}. {remedy}")
    return None


def _whole_steps(line: Timeline, stamps: Stamps, ratios: Array, fill: bool) -> Array | None:
    """Whole numbers for the `ratios` of the time between rows to the model's step."""
    counts = np.maximum(np.floor(ratios + TIMESTAMP_JITTER), 1)
    misfit = np.abs(ratios - (counts if fill else 1)) > TIMESTAMP_JITTER
    fill = fill and misfit.sum() <= max(2, RARE_STEPS * len(ratios))
    if misfit.any():
        row, more = int(misfit.argmax()), int(misfit.sum()) - 1
        taken = f"It counts as {counted(int(counts[row]), 'step')}" if fill else _ONE_STEP_EACH
        line.doubts.append(
            f"{_capital(stamps.source)} does not fit the model's sampling: from {line.name(row)} "
            f"to {line.name(row + 1)} is {ratios[row]:.3g} of a step"
            + (f", and {counted(more, 'more interval')} do not fit" if more else "")
            + f". {taken}. A continuous model can be filtered at any times, also repeated ones."
        )
    if not fill:
        return None
    most = max(FILLED_GROWTH * len(counts), FILLED_SAMPLES)
    if counts.sum() > most:
        longest, row = FILLED_SAMPLES // np.count_nonzero(counts > 1) + 1, int(counts.argmax())
        line.doubts.append(
            f"{_capital(stamps.source)} pauses for {counts[row]:,.0f} steps after "
            f"{line.name(row)}, too many to put in as missing samples. Pauses are cut to "
            f"{longest:,} steps. Filter each part by itself, or pass the continuous model."
        )
        counts = np.minimum(counts, longest)
    return counts


def _irregular_row_numbers(line: Timeline, stamps: Stamps) -> list[str]:
    steps = np.diff(stamps.values)
    # An index with a name of its own, such as the month, may go round.
    is_plain = stamps.name is None or re.search(r"(?i)index|idx|row|unnamed", str(stamps.name))
    if is_plain and steps.min() <= 0 and np.mean(steps == typical_step(steps)) > 2 / 3:
        return [
            f"The row numbers in the index of outputs start again at "
            f"{line.name(int((steps <= 0).argmax()) + 1)}, as pd.concat leaves them, but all rows "
            f"count as one record. {_SEVERAL_RUNS} If not, use reset_index(drop=True)."
        ]
    # Row numbers in no order come from sorting, and tell nothing.
    if steps.min() <= 0 or steps.min() == steps.max():
        return []
    row = int((steps > steps.min()).argmax())
    return [
        f"The index of outputs skips numbers after {line.name(row)}. {_ONE_STEP_EACH}. If samples "
        "were dropped there, put them back as NaN with reindex; if not, use reset_index(drop=True)."
    ]


def _skipped_working_days(line: Timeline, steps: Array) -> list[str]:
    unusual = (steps < 1) | (steps > 1 + HOLIDAYS_IN_A_ROW)
    if not unusual.any():
        return []
    row = int(unusual.argmax())
    return [
        f"The dates of outputs are working days, but from {line.name(row)} to "
        f"{line.name(row + 1)} are {steps[row]:.0f} of them. {_ONE_STEP_EACH}. To count absent "
        'days as missing samples, put them in with asfreq("B").'
    ]


def _capital(source: str) -> str:
    return source.replace("the", "The", 1)


def following_index(line: Timeline, time: Array, continuous: bool) -> Any:
    """Labels like the rows' for later samples at these times, or None if there are none."""
    stamps = line.stamps
    if stamps is None or stamps.kind == "text" or (stamps.labels is None and line.index is None):
        return None
    import pandas as pd

    if stamps.labels is None:  # the times came beside a table, whose index may be a clock
        dates = as_dates(line.index)
        if dates.dtype.kind != "M" or not np.ptp(line.time) > 0:
            return None
        ahead = (time - line.time[-1]) / np.ptp(line.time) * (dates[-1] - dates[0]).total_seconds()
        return _later_dates(dates, ahead)
    labels, counts = stamps.labels, np.arange(1, len(time) + 1)
    if np.isnan(stamps.values).any() or np.any(np.diff(stamps.values) < 0):
        return None
    if isinstance(labels, pd.PeriodIndex) and not continuous:
        spacing = typical_step(np.diff(labels.asi8)) / labels.freq.n if len(labels) > 1 else 1
        return pd.PeriodIndex(
            [labels[-1] + round(spacing) * int(k) for k in counts], name=labels.name
        )
    labels = as_dates(labels)
    calendar = calendar_of(stamps) if stamps.kind == "clock" and not continuous else None
    if calendar is not None:
        return pd.DatetimeIndex(
            [labels[-1] + int(k) * calendar.step for k in counts], name=labels.name
        )
    spacing = typical_step(np.diff(stamps.values) / np.diff(line.samples))
    ahead = time - line.time[-1] if continuous else counts * spacing
    if np.isnan(ahead).any():
        return None
    if stamps.kind == "clock":
        return _later_dates(labels, ahead)
    values = stamps.values[-1] + ahead
    whole = labels.dtype.kind in "iu" and np.all(values == values.round())
    return pd.Index(values.astype(int) if whole else values, name=labels.name)


def _later_dates(dates: Any, seconds: Array) -> Any:
    """The dates so many seconds after the last, without the rounding of those seconds."""
    import pandas as pd

    is_fine = seconds.max() < 1e-3 * len(seconds)
    unit = "ns" if is_fine else "us"
    ahead = np.rint(seconds / SECONDS[unit]).astype(np.int64)
    return (dates[-1] + pd.to_timedelta(ahead.astype(f"m8[{unit}]"))).rename(dates.name)
