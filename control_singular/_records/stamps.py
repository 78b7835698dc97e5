"""The timestamps that come with a record: numbers, clock times or calendar dates."""

import re
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any, Literal, NamedTuple

import numpy as np
from control.exception import ControlDimension

from .._errors import counted
from .._linalg.arrays import Array
from .._models.checks import real_array
from .._models.labelled import folded, is_pandas
from .tables import (
    SECONDS,
    blank_cells,
    columns_of,
    holds_times,
    is_plainly_time,
    listed,
    numbers,
    row_name,
    stated_unit,
    time_unit,
    with_nan,
)

# A time step within this share of a sample from a whole number of samples is jitter. At one
# half it would be as close to the next number.
TIMESTAMP_JITTER = 0.25
# Time steps that make up less than this share of a record are exceptions to its spacing.
RARE_STEPS = 0.1

# Unix times from 1989 to 2099, in seconds.
UNIX_TIMES = 6e8, 4.1e9
# Whole timestamps at least this far apart are more often the ticks of a clock than seconds.
COUNTED_TICKS = 10

DAY, _DAYS_BEFORE_1970 = SECONDS["d"], 25569
_ROW_COUNTERS = ("k", "n", "sample", "step", "frame", "tick")
_COUNTER_NAMES = (*_ROW_COUNTERS, "period", "year", "week", "day")


class Stamps(NamedTuple):
    """A time for each row of a record, NaN where it has none.

    The `kind` says what the values mean:

    - "model": times in the model's own unit;
    - "clock": seconds since the first time;
    - "number": times in a unit that nobody has stated;
    - "counter": a count of samples, years or the like;
    - "rows": row numbers, which may have nothing to do with time;
    - "text": times that could not be read, all given as 0.

    `labels` holds them as a pandas index, if pandas is in use. `source` is for messages. `name` is
    that of the column or index, unless the user has handed over the values themselves.
    """

    values: Array
    kind: Literal["model", "clock", "number", "counter", "rows", "text"]
    labels: Any
    source: str
    name: Any = None

    def take(self, rows: Array) -> "Stamps":
        """The stamps of these rows."""
        labels = self.labels
        if labels is not None and len(rows) < len(labels):
            labels = labels[rows]
        return self._replace(values=self.values[rows], labels=labels)


def given_stamps(timepts: Any, name: str, table: Any = None, length: int | None = None) -> Stamps:
    """The stamps in an argument: an array of times, or the name of a column of `table`."""
    if isinstance(timepts, str):
        is_table = is_pandas(table) and table.ndim == 2
        names = list(table) if isinstance(table, Mapping) or is_table else []
        found = [n for n in names if isinstance(n, str) and folded(n) == folded(timepts)]
        levels = [n for n in table.index.names if n == timepts] if is_pandas(table) else []
        if len(found or levels) != 1:
            names = [n if isinstance(n, str) else "" for n in names]
            raise ValueError(
                f"{name}={timepts!r} must name one column of outputs, which has {listed(names)}"
            )
        column = table[found[0]] if found else table.index.get_level_values(timepts)
        source = f"the column {(found or levels)[0]!r} of outputs"
        return given_stamps(column, name, None, length)._replace(source=source, name=timepts)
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
            column = max(columns, key=_merit)
            source = f"the column {column.name!r} of outputs"
            return _pandas_stamps(pd.Index(column), source) or stamps
    return stamps


def _merit(column: Any) -> tuple[bool, int, bool]:
    """Of several columns of times, the finest is taken, among those that leave no doubt."""
    is_sure = column.dtype.kind not in "fiu" or is_plainly_time(column.name) or column.name == "t"
    return is_sure, column.nunique(), column.dtype.kind == "M"


def _pandas_stamps(index: Any, source: str) -> Stamps | None:
    """The times in an index, or None if it holds other labels."""
    import pandas as pd

    if isinstance(index, pd.MultiIndex):
        return _level_stamps(index, source)
    index, name = _numpy_backed(index), index.name
    if index.dtype.kind == "O" and not isinstance(index, pd.PeriodIndex):
        parsed = _parsed(index)
        if parsed is None:
            first = next(iter(index[~blank_cells(index)]), "")
            is_date = re.match(r"\s*\d+[-/.:]\d+[-/.:]\d", str(first))
            if is_date or (first != "" and (is_plainly_time(name) or name == "t")):
                return Stamps(np.zeros(len(index)), "text", index, source)
            return None
        index = parsed
    if index.dtype.kind in "fiu":
        values = index.to_numpy(dtype=float, na_value=np.nan)
        if folded(str(name)) in _COUNTER_NAMES:
            return Stamps(values, "counter", index, source)
        is_time = index.dtype.kind == "f" or time_unit(name) is not None
        return Stamps(values, "number" if is_time else "rows", index, source, name)
    clock = as_dates(index)
    if clock.dtype.kind not in "mM" or clock.isna().all():
        return None
    seconds = (clock - clock[clock.notna().argmax()]) / pd.Timedelta(seconds=1)
    return Stamps(seconds.to_numpy(float), "clock", index, source)


def _numpy_backed(index: Any) -> Any:
    """An index of categories, of pyarrow's types or of Python's numbers as an ordinary one."""
    import pandas as pd

    if isinstance(index.dtype, pd.ArrowDtype | pd.CategoricalDtype) or index.dtype == object:
        return pd.Index([None if cell is pd.NA else cell for cell in index], name=index.name)
    return index


def _level_stamps(index: Any, source: str) -> Stamps | None:
    """The finest level of times, or else a last level with no name, which numbers the rows."""
    levels = [_pandas_stamps(index.get_level_values(i), source) for i in range(index.nlevels)]
    times = [stamps for stamps in levels if stamps and stamps.kind in ("clock", "number", "text")]
    clocks = {stamps.labels.dtype.kind: stamps.labels for stamps in times}
    if "M" in clocks and "m" in clocks and (clocks["M"] == clocks["M"].normalize()).all():
        return _pandas_stamps(clocks["M"] + clocks["m"], source)  # a date, and the time of day
    # Times that many rows share, such as the date of each run, do not tell the rows apart.
    times = [stamps for stamps in times if stamps is levels[-1] or stamps.labels.is_unique]
    if times:
        return max(times, key=lambda stamps: stamps.labels.nunique())
    is_only = all(index.get_level_values(i).nunique() == 1 for i in range(index.nlevels - 1))
    counts_rows = index.names[-1] is None or folded(str(index.names[-1])) in _ROW_COUNTERS
    return levels[-1] if is_only or counts_rows else None


def in_stated_unit(stamps: Stamps) -> tuple[Stamps, list[str]]:
    """Numbers as a continuous model is to take them, and the doubts about their unit.

    Unix times in a unit that their name states are dates. Others are in the model's own unit.
    """
    known = stamps.values[~np.isnan(stamps.values)]
    if stamps.kind in ("clock", "counter") or not len(known):
        return stamps, []
    unit, middle, where = stated_unit(stamps.name), np.median(known), stamps.source
    unix = next((u for u, s in SECONDS.items() if UNIX_TIMES[0] < middle * s < UNIX_TIMES[1]), "")
    if unix in ("ms", "us", "ns"):
        if unit == unix and stamps.labels is not None:
            import pandas as pd

            return _pandas_stamps(pd.to_datetime(stamps.labels, unit=unit), where) or stamps, []
        if unit == unix:
            return stamps._replace(values=(stamps.values - known[0]) * SECONDS[unit]), []
        seen = (
            f"The timestamps in {where} are about {middle:.3g}, as Unix times in {unix} are, so "
            f'their unit is in doubt. If they are, give timepts=pd.to_datetime(..., unit="{unix}")'
            ". If they are in the model's own unit, subtract the first one."
        )
        if stamps.kind != "model":
            raise ValueError(seen)
        return stamps, [f"{seen} They count as they are."]
    # Whoever names a column of hours as the times has a model in hours.
    if unit and unit != "s" and (stamps.kind != "model" or SECONDS[unit] < 1):
        return stamps, [
            f"The times in {where} are named {stamps.name!r}, and count as they are: the model's "
            f"unit of time is taken to be {unit} too. If it is the second, give the values times "
            f"{SECONDS[unit]:g} as timepts; to confirm the unit, give the values themselves."
        ]
    if not unit and stamps.name and _are_spreadsheet_days(known, stamps.name):
        return stamps, [
            f"The times in {where} look like a spreadsheet's dates, which count days, but they are "
            "taken to be in the model's unit of time. If that is the second, give the values times "
            "86400 as timepts; to confirm the unit, give the values themselves."
        ]
    is_count = np.all(known == known.round()) and typical_step(np.diff(known)) >= COUNTED_TICKS
    if is_count and not unit and not unix and "stamp" in folded(str(stamps.name)):
        return stamps, [
            f"The timestamps in {where} are whole numbers far apart, as a count of milliseconds "
            "or microseconds is, but they are taken to be in the model's unit of time. To convert "
            "them, or to confirm that, give the values in that unit as timepts."
        ]
    return stamps, []


def _are_spreadsheet_days(times: Array, name: Any) -> bool:
    """Whether these are days since 1900: so named, or whole seconds but no round numbers."""
    if not UNIX_TIMES[0] < (times[0] - _DAYS_BEFORE_1970) * DAY < UNIX_TIMES[1]:
        return False
    seconds, ticks = times * DAY, times * 1e4
    is_whole = abs(seconds - seconds.round()).max() < 0.05 < abs(ticks - ticks.round()).max()
    return bool(is_whole or "date" in folded(str(name)))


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
