"""The columns and cells of pandas tables, as people save them."""

import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import ArgumentShapeError, NotFiniteError, format_names
from .._linalg.arrays import Array
from .._models.labelled import find_name, folded, unnamed

# The length in seconds of the units that a name of time may state, and how people spell them.
SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "ns": r"n(s|secs?)|nano(s|secs?|seconds?)",
    "us": r"[uμ](s|secs?)|micro(s|secs?|seconds?)",
    "ms": r"m(s|secs?)|milli(s|secs?|seconds?)",
    "s": r"s|secs?|seconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "d": r"d|days",
}
# A name made of these words and a unit is a time. One that has other words, too, may be.
_TIME_WORDS = re.compile(r"t|(date)?times?|(time)?stamps?|dates?|elapsed|seconds?|utc")
_CLOCK_WORDS = re.compile(r"ts|uptime|clock|unix(time)?|epoch")
# By themselves, these units are the names of other things, such as the hour of the day.
_NO_ELAPSED_TIME = re.compile(r"\w|min(ute)?|hr|hour")
# Times rise from row to row, but for this share of repeated, misplaced or restarting ones.
_FALLING_TIMES = 0.1


class CellError(TypeError, ValueError):
    """A cell that holds no number: the wrong type to us, and a wrong value to pandas' users."""


def columns_of(table: Any) -> tuple[list[Any], list[str]]:
    """The columns of a DataFrame or Series, and their names; "" where there is none."""
    columns = [table] if table.ndim == 1 else [column for _, column in table.items()]
    return columns, [column.name if isinstance(column.name, str) else "" for column in columns]


def _words(name: Any) -> list[str]:
    """The words of a name such as ``#timestamp [ns]``, ``time_boot_ms`` or ``TimeUS``."""
    # A capital T is a temperature, and a name with a slash between letters such as m/s is a rate.
    if not isinstance(name, str) or re.match(r"\s*T(\b|_)|.*\b\w{1,2}(?<!\bt)/[a-z]", name):
        return []
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)))


def _unit(word: str) -> str:
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, word)), "")


def time_unit(name: Any) -> str | None:
    """The unit in a name such as ``Time [ms]``, "" for none, or None if it is no name of time."""
    words = _words(name)
    units = [unit for unit in map(_unit, words) if unit]
    others = [word for word in words if not _unit(word)]
    named = any(_TIME_WORDS.fullmatch(w) or _CLOCK_WORDS.fullmatch(w) for w in others if w != "t")
    is_unit = len(words) == len(units) == 1 and not _NO_ELAPSED_TIME.fullmatch(words[0])
    if named or is_unit or others == ["t"]:
        return units[-1] if units else ""
    return None


def stated_unit(name: Any) -> str:
    """The unit in the name of what is known to hold times, in any language; "" for none."""
    words = _words(name.lower() if isinstance(name, str) else name)
    return time_unit(name) or (_unit(words[-1]) if words else "")


def is_plainly_time(name: Any) -> bool:
    """Whether a name can hardly be that of anything but the time, whatever the values."""
    words = [word for word in _words(name) if _TIME_WORDS.fullmatch(word) or not _unit(word)]
    return bool(words) and all(map(_TIME_WORDS.fullmatch, words)) and len(folded(name)) > 1


def holds_times(column: Any) -> bool:
    """Whether a column holds dates, or is named as times are and its values agree."""
    if column.dtype.kind in "mM" or str(column.dtype).startswith("period"):
        return True
    if is_plainly_time(column.name):
        return True
    if column.dtype.kind not in "fiu":
        first = str(next(iter(column.iloc[:10].dropna()), ""))
        is_clock = time_unit(column.name) is not None and re.match(r"\s*\d+:\d\d:\d\d", first)
        is_date = re.match(r"\s*\d{4}-\d\d-\d\d", first)
        return bool(is_date or is_clock or _words(column.name) == ["t"])
    if (unit := time_unit(column.name)) is None:
        return False
    steps, words = np.diff(column.dropna().to_numpy(float)), _words(column.name)
    if len(words) == 1 and (words == ["t"] or SECONDS.get(unit, 0) >= 1):
        return bool(len(steps) and np.all(steps >= 0) and (steps.all() or words == ["t"]))
    return bool(len(steps) and np.mean(steps <= 0) <= _FALLING_TIMES)


def is_ramp(column: Any) -> bool:
    """Whether a column rises in equal steps, as times and row numbers do."""
    steps = np.diff(column.dropna().to_numpy(float)) if column.dtype.kind in "fiu" else np.zeros(0)
    return bool(len(steps) > 8 and steps[0] > 0 and np.allclose(steps, steps[0], atol=0))


def blank_cells(column: Any) -> Array:
    """Where a column or an index holds nothing, or only spaces."""
    blank = np.array(column.isna())
    if column.dtype.kind in "OU":
        cells = column.to_numpy(object)
        blank |= np.array([isinstance(cell, str) and not cell.strip() for cell in cells], bool)
    return blank


def row_name(index: Any, place: int, row: int | None = None) -> str:
    """A row as a message shows it: its number from 0, and its label if that says more.

    The label is ``index[place]``, and the number is `place` unless `row` is given.
    """
    number, label = str(place if row is None else row), str(index[place])
    return f"row {number}" + ("" if label == number else f" ({label})")


def numbers(column: Any, name: str) -> Array:
    """The cells of a column of the argument `name`, with NaN for the blank ones."""
    if column.dtype.kind == "c":
        return np.asarray(column.to_numpy())
    if column.dtype.kind in "mM":
        raise CellError(
            f"{name} must hold real numbers, but its column {column.name!r} holds times. Make it "
            f"the index, with set_index({column.name!r})."
        )
    if column.dtype.kind in "fiub":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        cells = np.where(blank_cells(column), np.nan, column.to_numpy(object))
        try:
            values = cells.astype(float)
        except (TypeError, ValueError):
            raise _cell_error(column, cells, name) from None
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise ValueError(
            f"{name} contains {values[row]} in column {column.name!r}, "
            f"{row_name(column.index, row)}. To count it as missing, replace it with NaN."
        )
    return np.asarray(values)


def _cell_error(column: Any, cells: Array, name: str) -> CellError:
    rows = [row for row, cell in enumerate(cells) if not _is_number(cell)]
    cell = cells[rows[0]]
    others = f", and no number in {len(rows) - 1} more" if len(rows) > 1 else ""
    text = str(cell).strip()
    if re.fullmatch(r"[-+]?[\d.]*\d,[\d,.]+([eE][-+]?\d+)?", text):
        remedy = (
            'If the comma is a decimal mark, read the file with pd.read_csv(..., decimal=","); '
            'if it separates thousands, with thousands=",".'
        )
    elif re.match(r"[-+\u2212(<>]?\s*\.?\d", text):
        remedy = "Write it as a plain number, such as -1234.5, with no unit or other marks."
    else:
        remedy = (
            f"To count it as missing, read the file with pd.read_csv(..., na_values=[{cell!r}])."
        )
        if rows == [0]:
            remedy += " If that row holds units, leave it out with skiprows=[1]."
    return CellError(
        f"{name} must hold real numbers, but its column {column.name!r} has {cell!r} in "
        f"{row_name(column.index, rows[0])}{others}. {remedy}"
    )


def refuse_cells(row: Any, name: str, labels: Sequence[str], allow_nan: bool) -> None:
    """Name the first of the signals `labels` whose cell in one `row` cannot be used, if any."""
    cells = list(row) if isinstance(row, list | tuple) else np.ravel(row).tolist()
    for label, cell in zip(labels, cells if len(cells) == len(labels) else [], strict=False):
        cell = np.nan if cell is None else cell
        if isinstance(cell, str) or not _is_number(cell):
            raise ArgumentShapeError(f"{name} must hold real numbers, but has {cell!r} for {label}")
        if np.isinf(float(cell)) or (np.isnan(float(cell)) and not allow_nan):
            remedy = "To count it as missing, give NaN" if allow_nan else "It cannot be missing"
            kind = "inf" if np.isinf(float(cell)) else "NaN"
            raise NotFiniteError(f"{name} contains {kind} for {label}. {remedy}.")


def _is_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return True


def with_nan(data: Any) -> Any:
    """`data` with NaN for whatever is masked or ``pd.NA``, also within nested lists."""
    if isinstance(data, np.ma.MaskedArray):
        return with_nan(np.where(np.ma.getmaskarray(data), np.nan, data.data))
    if isinstance(data, np.ndarray):
        return with_nan(data.tolist()) if data.dtype.kind == "O" and data.size else data
    if isinstance(data, list | tuple):
        return data if set(map(type, data)) <= {float, int} else [with_nan(item) for item in data]
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(
        data, pandas.Series | pandas.api.extensions.ExtensionArray
    ):
        return with_nan(data.to_numpy())
    return np.nan if pandas is not None and data is pandas.NA else data


def match_names(
    names: Sequence[str], labels: Sequence[str], name: str, reserved: Sequence[str] = ()
) -> list[int | None]:
    """The position of each of the model's `labels` among the data's `names`, or None.

    `reserved` are names that mean something else: the model's other signals, and the times.
    """
    places = [find_name(label, names, [*labels, *reserved]) for label in labels]
    for label, found in zip(labels, places, strict=True):
        if len(found) > 1:
            raise ValueError(
                f"{name} has more than one signal named {label!r}: "
                f"{format_names([repr(names[i]) for i in found])}. Drop or rename all but one."
            )
    return [found[0] if found else None for found in places]


def by_position(names: Sequence[str], labels: Sequence[str]) -> bool:
    """Whether order can stand for names, which it can only where one side has none of its own."""
    return len(names) == len(labels) and (unnamed(names) or unnamed(labels))


def listed(names: Sequence[str]) -> str:
    """The data's names as a message shows them, with a hint if the file was misread."""
    shown = format_names([repr(name) if name else "(unnamed)" for name in names]) or "none"
    for separator in (";", "\t", ",", "|"):
        if len(names) == 1 and separator in names[0]:
            return f"{shown}. If those are several, read the file with sep={separator!r}"
    if 2 * sum(name.startswith("Unnamed: ") for name in names) >= max(len(names), 1):
        return f"{shown}. If a title stands above the header, read the file with skiprows"
    return shown


def as_table(parts: dict[str, tuple[Array, list[str]]], index: Any, time: Array) -> Any:
    """Groups of (signals, time) values, with their names, as a table with two-level columns."""
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("to_pandas needs pandas, which is not installed") from None
    columns = [(part, name) for part, (_, names) in parts.items() for name in names]
    values = np.concatenate([values for values, _ in parts.values()]).T
    index = pd.Index(time, name="time") if index is None else index
    return pd.DataFrame(values, index, pd.MultiIndex.from_tuples(columns))
