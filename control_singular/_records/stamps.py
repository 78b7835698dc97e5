"""The timestamps that come with a record: numbers, clock times or calendar dates."""

import re
from importlib.util import find_spec
from typing import Any, Literal, NamedTuple

import numpy as np
from control.exception import ControlDimension

from .._errors import counted
from .._linalg.arrays import Array
from .._models.checks import real_array
from .._models.labelled import folded, is_pandas
from .tables import (
    blank_cells,
    columns_of,
    holds_times,
    listed,
    numbers,
    row_name,
    time_unit,
    with_nan,
)

# A time step within this share of a sample from a whole number of samples is jitter. At one
# half it would be as close to the next number.
TIMESTAMP_JITTER = 0.25
# Time steps that make up less than this share of a record are exceptions to its spacing.
RARE_STEPS = 0.1

DAY = 86400.0  # seconds
_COUNTER_NAMES = ("k", "n", "sample", "step", "frame", "tick", "period", "year", "week", "day")


class Stamps(NamedTuple):
    """A time for each row of a record, NaN where it has none.

    The `kind` says what the values mean:

    - "model": times in the model's own unit;
    - "clock": seconds since the first time;
    - "number": times in a unit that nobody has stated;
    - "counter": a count of samples, years or the like;
    - "rows": row numbers, which may have nothing to do with time;
    - "text": times that could not be read, all given as 0.

    `labels` holds them as a pandas index, if pandas is in use. `source` is for messages.
    """

    values: Array
    kind: Literal["model", "clock", "number", "counter", "rows", "text"]
    labels: Any
    source: str

    def take(self, rows: Array) -> "Stamps":
        """The stamps of these rows."""
        labels = self.labels
        if labels is not None and len(rows) < len(labels):
            labels = labels[rows]
        return self._replace(values=self.values[rows], labels=labels)


def given_stamps(timepts: Any, name: str, table: Any = None, length: int | None = None) -> Stamps:
    """The stamps in an argument: an array of times, or the name of a column of `table`."""
    if isinstance(timepts, str):
        columns, names = columns_of(table) if is_pandas(table) else ([], [])
        found = [c for c, n in zip(columns, names, strict=True) if folded(n) == folded(timepts)]
        if len(found) != 1:
            raise ValueError(
                f"{name}={timepts!r} must name one column of outputs, which has {listed(names)}"
            )
        timepts = found[0]
    shape = np.shape(timepts)
    if len(shape) != 1 or length not in (None, shape[0]):
        wanted = "a vector of times" if length is None else counted(length, "time")
        raise ControlDimension(f"{name} must hold {wanted}, but has shape {shape}")
    dtype = timepts.dtype if hasattr(timepts, "dtype") else np.asarray(timepts).dtype
    if dtype.kind not in "fiu" and find_spec("pandas") is not None:
        import pandas as pd

        stamps = _pandas_stamps(pd.Index(timepts), name)
        if stamps is not None and stamps.kind == "clock":
            return stamps
        if stamps is not None and stamps.kind == "text":
            raise ValueError(unreadable(stamps))
        timepts = numbers(pd.Series(timepts, name=getattr(timepts, "name", None) or name), name)
    elif dtype.kind in "mM":
        timepts = (timepts - timepts[0]) / np.timedelta64(1, "s")
    return Stamps(real_array(with_nan(timepts), name, allow_nan=True).copy(), "model", None, name)


def table_stamps(table: Any, signals: list[str]) -> Stamps | None:
    """The stamps in a table's index, or else in the finest column of times that is no signal."""
    import pandas as pd

    stamps = _pandas_stamps(table.index, "the index of outputs")
    if stamps is None or stamps.kind == "rows":
        columns = [c for c in columns_of(table)[0] if c.name not in signals and holds_times(c)]
        if columns and table.ndim == 2:
            column = max(columns, key=lambda c: (c.nunique(), c.dtype.kind == "M"))
            source = f"the column {column.name!r} of outputs"
            return _pandas_stamps(pd.Index(column), source) or stamps
    return stamps


def _pandas_stamps(index: Any, source: str) -> Stamps | None:
    """The times in an index, or None if it holds other labels."""
    import pandas as pd

    if isinstance(index, pd.MultiIndex):
        return None
    if index.dtype.kind == "O" and not isinstance(index, pd.PeriodIndex):
        parsed = _parsed(index)
        if parsed is None:
            first = next(iter(index[~blank_cells(index)]), "")
            is_date = re.match(r"\s*\d+[-/.:]\d+[-/.:]\d", str(first))
            if is_date or (first != "" and time_unit(index.name) is not None):
                return Stamps(np.zeros(len(index)), "text", index, source)
            return None
        index = parsed
    if index.dtype.kind in "fiu":
        values = index.to_numpy(dtype=float, na_value=np.nan)
        if folded(str(index.name)) in _COUNTER_NAMES:
            return Stamps(values, "counter", index, source)
        is_time = index.dtype.kind == "f" or time_unit(index.name) is not None
        return Stamps(values, "number" if is_time else "rows", index, source)
    clock = as_dates(index)
    if clock.dtype.kind not in "mM" or clock.isna().all():
        return None
    seconds = (clock - clock[clock.notna().argmax()]) / pd.Timedelta(seconds=1)
    return Stamps(seconds.to_numpy(float), "clock", index, source)


def _parsed(index: Any) -> Any:
    """Text or Python objects as times, where they can be read in one way only; else None."""
    import pandas as pd

    blank = blank_cells(index)
    text = index.astype(str).str.strip().where(~blank)
    first = next(iter(text[~blank]), "")
    try:
        if re.match(r"\d{4}[-/]\d", first):
            zoned = bool(re.search(r":\d\d(\.\d+)?\s*(Z|[-+]\d\d(:?\d\d)?)$", first))
            return pd.to_datetime(text, format="ISO8601", utc=zoned)
        if re.fullmatch(r"(\d+ days?,? )?\d+:\d\d:\d\d(\.\d+)?", first):
            return pd.to_timedelta(text)
        return pd.to_numeric(text) if time_unit(index.name) is not None else None
    except ValueError:
        return None


def unreadable(stamps: Stamps) -> str:
    """What a message says of stamps of the kind "text"."""
    labels = stamps.labels
    rows = np.flatnonzero(~blank_cells(labels))
    words = [int(row) for row in rows if not re.search(r"\d", str(labels[row]))]
    if words:
        return (
            f"There is no time in {stamps.source} for {row_name(labels, words[0])}. Drop that row."
        )
    return (
        f"The times in {stamps.source} are text that cannot be read in one way, such as "
        f"{labels[rows[0]]!r}. Convert them with pd.to_datetime(..., format=...) or pd.to_numeric."
    )


def as_dates(index: Any) -> Any:
    """`index`, with periods as the times at which they start."""
    return index.to_timestamp() if hasattr(index, "to_timestamp") else index


def typical_step(steps: Array) -> float:
    """The spacing of a record, which dropped rows and a few short steps do not change."""
    steps = steps[steps > 0]
    if not len(steps):
        return np.nan
    short = np.quantile(steps, RARE_STEPS, method="higher")
    near = steps[(steps > (1 - TIMESTAMP_JITTER) * short) & (steps < 1.5 * short)]
    return float(np.median(near) if np.ptp(near) == 0 else near.mean())


class Calendar(NamedTuple):
    """Dates as counts of the pandas offset `step`. Working days may skip holidays."""

    positions: Array
    step: Any
    working_days: bool = False


def calendar_of(stamps: Stamps) -> Calendar | None:
    """The calendar that increasing dates follow, or None if they follow a clock."""
    import pandas as pd

    dates = as_dates(stamps.labels)
    if not isinstance(dates, pd.DatetimeIndex):
        return None
    frequency = getattr(stamps.labels, "freq", None) if dates is stamps.labels else None
    if frequency is not None and not isinstance(frequency, pd.offsets.Tick):
        return Calendar(np.arange(len(dates), dtype=float), frequency)
    # On the wall clock, a day has 24 hours when summer time begins, too.
    wall = dates.tz_localize(None)
    days = ((wall - wall[0]) / pd.Timedelta(days=1)).to_numpy(float)
    step = typical_step(np.diff(days))
    if not step > 1 - TIMESTAMP_JITTER:
        return None
    week = 7
    same_day = min(np.ptp(wall.day), np.ptp(wall.days_in_month - wall.day)) < week
    if step >= 4 * week and same_day:
        months = np.asarray(12 * wall.year + wall.month, float)
        count = round(typical_step(np.diff(months)))
        at_end = wall.is_month_end.all()
        offset = pd.offsets.MonthEnd(count) if at_end else pd.DateOffset(months=count)
        return Calendar(months / count, offset)
    worked = np.isin(np.arange(week), wall.day_of_week)
    # A short record shows only that it skips a weekend; a long one shows any working week.
    if days[-1] < 3 * week:
        spans_weekend = wall[0].day_of_week + days[-1] >= week
        worked = (np.arange(week) < 5) | worked[5:].any() | (not spans_weekend or round(step) > 1)
    if step < week / 2 and not worked.all():
        day = wall.to_numpy().astype("datetime64[D]")
        positions = np.busday_count(day[0], day, weekmask=worked.tolist()).astype(float)
        return Calendar(positions, pd.offsets.CustomBusinessDay(weekmask=worked.tolist()), True)
    if abs(step - round(step)) < TIMESTAMP_JITTER:
        return Calendar(days / round(step), pd.DateOffset(days=round(step)))
    return Calendar(days / step, pd.Timedelta(days=step))
