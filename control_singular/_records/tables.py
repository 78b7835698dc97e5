"""The columns and cells of pandas tables, as people save them."""

import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import format_names
from .._linalg.arrays import Array
from .._models.labelled import find_name, folded, unnamed

_TIME_NAME = re.compile(
    r"(t|time|times|time[ _]?stamps?|date[ _]?time|dates?|seconds?|elapsed([ _]time)?)"
    r"([ _/]*[(\[]?(?P<unit>s|sec|secs|seconds|ms|us|µs|μs|ns|min|h|hours|d|days|utc)[)\]]?)?"
)


class CellError(TypeError, ValueError):
    """A cell that holds no number: the wrong type to us, and a wrong value to pandas' users."""


def columns_of(table: Any) -> tuple[list[Any], list[str]]:
    """The columns of a DataFrame or Series, and their names; "" where there is none."""
    columns = [table] if table.ndim == 1 else [column for _, column in table.items()]
    return columns, [column.name if isinstance(column.name, str) else "" for column in columns]


def time_unit(name: Any) -> str | None:
    """The unit in a name such as ``Time [ms]``, "" for none, or None if it is no name of time."""
    # A capital T is a temperature.
    if not isinstance(name, str) or re.match(r"\s*T\b|\s*T_", name):
        return None
    found = _TIME_NAME.fullmatch(folded(name))
    return None if found is None else found["unit"] or ""


def holds_times(column: Any) -> bool:
    """Whether a column holds dates, or is named as times are and its values agree."""
    if column.dtype.kind in "mM" or str(column.dtype).startswith("period"):
        return True
    if time_unit(column.name) is None:
        first = str(next(iter(column.iloc[:10].dropna()), ""))
        return bool(re.match(r"\s*\d{4}-\d\d-\d\d", first))
    if column.dtype.kind not in "fiu" or len(folded(column.name)) > 1:
        return True
    steps = np.diff(column.dropna().to_numpy(float))
    return bool(len(steps) and np.all(steps >= 0))


def is_ramp(column: Any) -> bool:
    """Whether a column rises in equal steps, as times and row numbers do."""
    steps = np.diff(column.dropna().to_numpy(float)) if column.dtype.kind in "fiu" else np.zeros(0)
    return bool(len(steps) > 8 and steps[0] > 0 and np.allclose(steps, steps[0], atol=0))


def blank_cells(column: Any) -> Array:
    """Where a column or an index holds nothing, or only spaces."""
    blank = np.array(column.isna())
    if column.dtype.kind == "O":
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
