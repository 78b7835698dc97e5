"""Recorded signals: arrays as (signals, time), `control.TimeResponseData`, or pandas objects."""

import math
import re
import sys
from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any, NamedTuple

import control as ct
import numpy as np
from control.exception import ControlDimension

from .._errors import counted, format_names, warn
from .._linalg.arrays import Array
from .._models.checks import real_array
from .._models.labelled import is_pandas
from .._models.systems import numbered
from .stamps import Stamps, given_stamps, table_stamps
from .tables import (
    blank_cells,
    by_position,
    columns_of,
    holds_times,
    is_plainly_time,
    is_ramp,
    listed,
    match_names,
    numbers,
    refuse_cells,
    row_name,
    with_nan,
)
from .timeline import CLOCK_DRIFT, Timeline, continuous_timeline, discrete_timeline


class Signals(NamedTuple):
    """Values as (signals, time), with the `time` or pandas `index` that came with them.

    Those of a whole record have a column for each sample of its `timeline`.
    """

    values: Array
    labels: list[str]
    time: Array | None = None
    index: Any = None
    timeline: Timeline | None = None


def read_record(
    outputs: Any,
    inputs: Any,
    output_labels: Sequence[str] | None,
    input_labels: Sequence[str] | None,
    *,
    dt: Any = None,
    timepts: Any = None,
    fill: bool = True,
    lookahead: bool = False,
) -> tuple[Signals, Signals]:
    """The outputs and the known inputs of one record, checked against each other and `dt`.

    Labels of None accept any number of signals. Where the model has known inputs and `inputs`
    is None, they are looked for in `outputs`. Only outputs may hold NaN.

    `dt` is 0 for a continuous model, and a list for a sequence of models. With `fill`,
    rows that a discrete record has dropped are put back as missing samples. With `lookahead`,
    the inputs may run on beyond the outputs.
    """
    outputs, inputs = _by_names(outputs, output_labels), _by_names(inputs, input_labels)
    if timepts is None and isinstance(outputs, Mapping):
        signals = [*(output_labels or ()), *(input_labels or ())]
        timepts = next((key for key in _time_keys(outputs) if key not in signals), None)
    y = read_signals(outputs, "outputs", output_labels, allow_nan=True, others=input_labels)
    u, later = _read_inputs(inputs, outputs, y, input_labels, lookahead)
    given = y.values.shape[1]
    if isinstance(dt, list):
        dt, fill = _step_lengths(dt, given), False
    continuous = not np.ndim(dt) and dt == 0
    stamps = _stamps_of(outputs, timepts, y, u, dt)
    empty = np.asarray(np.isnan(y.values).all(axis=0) & np.isnan(u.values).all(axis=0))
    empty &= y.index is not None and (u.index is not None or not len(u.values))
    _refuse_gaps(u, "inputs", "inputs", empty)
    rows = _rows_in_use(empty, stamps, y.index, can_predict=not (continuous or len(u.values)))
    stamps = None if stamps is None else stamps.take(rows)
    index = y.index if y.index is None or len(rows) == given else y.index[rows]
    if continuous:
        line = continuous_timeline(stamps, rows, given, index)
    else:
        line = discrete_timeline(stamps, rows, given, index, dt, fill)
    inputs = _held(_on_samples(u.values, line), u.labels, line, continuous)
    for doubt in line.doubts:
        warn(doubt)
    return (
        Signals(_on_samples(y.values, line), y.labels, y.time, index, line),
        Signals(
            np.hstack([inputs, later]) if later.size else inputs, u.labels, y.time, index, line
        ),
    )


def is_constant(inputs: Any) -> bool:
    """Whether `inputs` is one number, or one for each name, which holds for all time."""
    if isinstance(inputs, Mapping):
        return all(map(is_constant, inputs.values()))
    return isinstance(inputs, Number) or getattr(inputs, "ndim", None) == 0


def is_row(data: Any) -> bool:
    """Whether this is a dictionary with one cell for each name."""
    return isinstance(data, Mapping) and not any(map(np.ndim, data.values()))


def _by_names(data: Any, labels: Sequence[str] | None) -> Any:
    """Signals that carry names in any other way, as a dictionary or as a table."""
    if fields := getattr(getattr(data, "dtype", None), "names", None):
        data = {field: data[field] for field in fields}
    elif isinstance(data, list | tuple) and data and all(map(is_row, data)):
        keys = dict.fromkeys(key for row in data for key in row)
        data = {key: [row.get(key) for row in data] for key in keys}
    elif isinstance(data, list | tuple) and labels and len(labels) > 1:
        names = getattr(data, "_fields", None) or [getattr(item, "name", None) for item in data]
        if all(isinstance(name, str) for name in names) and len(set(names)) == len(names):
            is_named = None not in match_names(names, labels, "the record")
            data = dict(zip(names, data, strict=True)) if is_named else data
    if isinstance(data, Mapping) and any(map(is_pandas, data.values())):
        return sys.modules["pandas"].DataFrame(dict(data))
    return data


def _time_keys(data: Mapping[Any, Any]) -> list[str]:
    return [key for key in data if key == "t" or is_plainly_time(key)]


def _step_lengths(dts: list[Any], rows: int) -> Any:
    """The dt that a sequence of models shares, or else an array with that of each."""
    if len(dts) != rows:
        raise ControlDimension(
            f"sys must hold one system for each of the {counted(rows, 'sample')}, but holds "
            f"{len(dts)}"
        )
    if dts[0] == 0 or len(set(dts)) == 1:
        return dts[0]
    return np.array([float(dt or 1) for dt in dts])


def _read_inputs(
    inputs: Any, outputs: Any, y: Signals, labels: Sequence[str] | None, lookahead: bool
) -> tuple[Signals, Array]:
    """The known inputs for the rows of `y`, gaps and all, and any that come after them."""
    length = y.values.shape[1]
    if inputs is None and labels:
        _require_inputs(outputs, labels, y.labels)
        inputs = outputs
    if inputs is None:
        return Signals(np.zeros((0, length)), []), np.zeros((0, 0))
    if labels is not None and not labels and np.size(inputs):
        raise ValueError(
            "inputs were given, but every input of the model counts as noise. Say which are "
            "known with control_indices."
        )
    options: dict[str, Any] = {"allow_nan": True, "role": "inputs", "others": y.labels}
    if lookahead and labels and not is_constant(inputs):
        length = max(length, read_signals(inputs, "inputs", labels, **options).values.shape[1])
    u = read_signals(inputs, "inputs", labels, length=length, **options)
    given = y.values.shape[1]
    if length > given:
        _refuse_gaps(u, "inputs", "inputs", np.arange(length) < given)
    if y.index is not None and u.index is not None and not y.index.equals(u.index[:given]):
        if length > given:
            raise ValueError("The index of inputs must begin with that of outputs")
        raise ValueError(
            "inputs and outputs must have the same index, but theirs differ. Put them into one "
            "table with outputs.join(inputs, how='outer'), and hold the inputs with ffill()."
        )
    return u._replace(values=u.values[:, :given]), u.values[:, given:]


def _stamps_of(outputs: Any, timepts: Any, y: Signals, u: Signals, dt: Any) -> Stamps | None:
    """The time of each row, from `timepts` or else from the data."""
    if timepts is not None:
        return given_stamps(timepts, "timepts", outputs, y.values.shape[1])
    if y.time is not None:
        _check_sampling(y.time, dt)
        return Stamps(y.time, "model", None, "the time response")
    return None if y.index is None else table_stamps(outputs, y.labels + u.labels)


def _rows_in_use(empty: Array, stamps: Stamps | None, index: Any, can_predict: bool) -> Array:
    """All rows but those that hold neither a value nor a time.

    In a table with no times, an empty row between others is a missing sample. If the model
    `can_predict` with no more than the row, those at the end are samples to be predicted.
    """
    if not empty.any() or (empty.all() and can_predict):
        return np.arange(len(empty))
    before, after = np.logical_and.accumulate(empty), np.logical_and.accumulate(empty[::-1])[::-1]
    if stamps is not None and stamps.kind != "rows":
        unused = empty & np.isnan(stamps.values)
        if can_predict and not blank_cells(index.to_flat_index()).any():
            unused &= ~after
    else:
        unused = empty & blank_cells(index.to_flat_index()) if can_predict else before | after
    if unused.all():
        raise ValueError("outputs is empty: none of its rows holds a value")
    return np.flatnonzero(~unused)


def _on_samples(values: Array, line: Timeline) -> Array:
    """Values for each row as values for each sample, with NaN where a row was dropped."""
    if line.length == line.given == len(line.rows):
        return values
    spread = np.full((len(values), line.length), np.nan)
    spread[:, line.samples] = values[:, line.rows]
    return spread


def _held(inputs: Array, labels: Sequence[str], line: Timeline, continuous: bool) -> Array:
    """The inputs, held over the samples that have no row or an empty one."""
    absent = np.asarray(np.isnan(inputs).any(axis=0))
    if not absent.any():
        return inputs
    known = np.flatnonzero(~absent)
    if not len(known):
        raise ValueError(f"inputs contains NaN in every row, for {format_names(labels)}")
    gaps = np.flatnonzero(np.diff(known) > 1)
    changes = inputs[:, known[gaps]] != inputs[:, known[gaps + 1]]
    if changes.any() and not continuous:
        changed = [label for label, row in zip(labels, changes, strict=True) if row.any()]
        where = known[gaps[changes.any(axis=0)]]
        more = f" and at {counted(len(where) - 1, 'more place')}" if len(where) > 1 else ""
        line.doubts.append(
            f"Rows are missing after {line.name(int(where[0]))}{more}. They count as missing "
            f"samples, over which {format_names(changed)} is held at its last value, though it "
            "has another after the gap. To say what it did, put the rows in (asfreq or reindex) "
            "and fill that column (ffill or interpolate)."
        )
    last = np.searchsorted(known, np.arange(len(absent)), side="right") - 1
    return inputs[:, known[np.maximum(last, 0)]]


def read_signals(
    data: Any,
    name: str,
    labels: Sequence[str] | None = None,
    *,
    length: int | None = None,
    allow_nan: bool = False,
    role: str = "outputs",
    others: Sequence[str] | None = None,
) -> Signals:
    """The signals `labels` (or all) of the argument `name`. Do not write to the values.

    `role` says whether the ``"outputs"`` or ``"inputs"`` of a time response are meant. Where
    `length` is given, a scalar is a constant signal. `others` names the model's other signals.
    """
    time = index = names = None
    data = _by_names(data, labels)
    if isinstance(data, ct.TimeResponseData):
        time = np.array(data.t, float)
        data, names = _response(data, name, role)
        if labels is not None:
            data = data[_positions(names, labels, name, others or ())]
    elif is_pandas(data):
        index = data.index
        columns, names = _signal_columns(data, name, labels, others or (), role)
        data = [numbers(column, name) for column in columns] or np.zeros((0, len(index)))
    elif isinstance(data, Mapping):
        data, names = _entries(data, name, labels, others or (), length)
    values = _laid_out(real_array(with_nan(data), name, allow_nan=True), name, labels, length)
    if labels is None:
        usable = names is not None and all(names) and len(set(names)) == len(names)
        labels = names if names and usable else numbered("yu"[role == "inputs"], len(values))
    signals = Signals(values, list(labels), time, index)
    if not allow_nan:
        _refuse_gaps(signals, name, role)
    return signals


def read_sample(
    data: Any, name: str, labels: Sequence[str], *, allow_nan: bool = False, partial: bool = False
) -> Array:
    """A copy of one value for each of the signals `labels`, given in order or by name.

    With `partial`, names may be left out, and their values are then NaN.
    """
    plain = type(data) is np.ndarray and data.shape == (len(labels),) and data.dtype == float
    # The usual case, in a loop where time counts.
    if plain and (math.isfinite(sum(data.tolist())) or (allow_nan and not np.isinf(data).any())):
        return data.copy()
    if found := _named_cells(data, name, len(labels)):
        names, cells = found
        places = match_names(names, labels, name)
        # A name that is left over may be a misspelt one, so nothing counts as left out then.
        if partial and len(labels) - places.count(None) == len(names):
            data = [np.nan if place is None else cells[place] for place in places]
        elif None in places and _has_order(data) and _is_in_order(names, labels, places, name):
            data = cells
        else:
            data = [cells[place] for place in _positions(names, labels, name)]
    data, count = with_nan(data), len(labels)
    try:
        values = real_array(data, name, allow_nan=allow_nan)
    except ValueError:
        refuse_cells(data, name, labels, allow_nan)
        raise
    if values.size != count or values.squeeze().ndim > 1:
        raise ControlDimension(
            f"{name} must have shape ({count},), a value for each of "
            f"{format_names(labels) or 'no signals'}, but has shape {values.shape}"
        )
    return values.flatten()


def _named_cells(row: Any, name: str, count: int) -> tuple[list[str], list[Any]] | None:
    """The names and the values in one row of any kind, or None if it has no names."""
    if is_pandas(row) and row.ndim == 2:
        if 1 not in row.shape or (len(row) > max(count, 1) and row.index.dtype.kind != "O"):
            raise ControlDimension(f"{name} must be one row, but is a table of {len(row)} rows")
        pairs = [(key, cells.iloc[0]) for key, cells in (row if len(row) == 1 else row.T).items()]
    elif isinstance(row, Mapping) or is_pandas(row):
        pairs = list(row.items())
    elif fields := getattr(getattr(row, "dtype", None), "names", None):
        pairs = [(field, row[field].squeeze()) for field in fields]
    elif hasattr(row, "_asdict"):
        pairs = [pair for pair in row._asdict().items() if pair[0] != "Index"]
    else:
        return None
    return [key if isinstance(key, str) else "" for key, _ in pairs], [cell for _, cell in pairs]


def _has_order(row: Any) -> bool:
    """Whether a row with names is also a sequence of values, as a tuple or a table's row is."""
    return not isinstance(row, Mapping) and not (is_pandas(row) and row.ndim == 1)


def _is_in_order(
    names: list[str], labels: Sequence[str], places: list[int | None], name: str
) -> bool:
    """Whether the order may stand for names that do not all match. A doubt is a warning."""
    if len(names) != len(labels) or any(place not in (None, i) for i, place in enumerate(places)):
        return False
    # A named tuple calls a field _1 if its name is no identifier.
    others = [n for n, place in zip(names, places, strict=True) if place is None]
    if not by_position(names, labels) and not all(re.fullmatch(r"_\d+", n) for n in others):
        warn(
            f"{name} has the names {listed(names)}, which are not the model's, so its values are "
            f"taken in order as {format_names(labels)}. Rename them, or pass an array."
        )
    return True


def _entries(
    data: Mapping[Any, Any],
    name: str,
    labels: Sequence[str] | None,
    others: Sequence[str],
    length: int | None,
) -> tuple[Array, list[str]]:
    """The signals `labels` (or all) of a dictionary, and their names. A number is constant."""
    keys = [key for key in data if key in (labels or ()) or key not in _time_keys(data)]
    names = [key if isinstance(key, str) else "" for key in keys]
    places = range(len(keys)) if labels is None else _positions(names, labels, name, others)
    rows = [
        real_array(with_nan(data[keys[i]]), f"{name}[{keys[i]!r}]", allow_nan=True) for i in places
    ]
    length = length or max((row.size for row in rows), default=1)
    for i, row in zip(places, rows, strict=True):
        if row.shape not in ((), (length,)):
            raise ControlDimension(
                f"{name}[{keys[i]!r}] must hold {counted(length, 'value')}, but has shape "
                f"{row.shape}"
            )
    values = np.array([np.broadcast_to(row, length) for row in rows]).reshape(len(rows), length)
    return values, [names[i] for i in places]


def _signal_columns(
    table: Any, name: str, labels: Sequence[str] | None, others: Sequence[str], role: str
) -> tuple[list[Any], list[str]]:
    """The columns that hold the signals `labels` (or all signals), and their names."""
    columns, names = columns_of(table)
    times = [names[i] for i, column in enumerate(columns) if holds_times(column)]
    if labels is not None:
        places = match_names(names, labels, name, [*others, *times])
        if None not in places:
            return [columns[place] for place in places if place is not None], list(labels)
    elif "time" in names:
        raise ValueError(
            f"{name} has a column named 'time', which would count as a signal. Make it the index "
            "with set_index('time'), or select the columns that you mean."
        )
    # Names do not say which columns are meant: it is all of them, but for those that cannot be.
    if labels is None or len(labels) < len(columns):
        spare = [] if labels is None else times
        columns = [c for c in columns if c.name not in spare and not _is_padding(c)]
    kept = [column.name if isinstance(column.name, str) else "" for column in columns]
    if labels is not None and not by_position(kept, labels):
        raise _absent(names, labels, places, name)
    for column in columns:
        leading_ramp = column is columns[0] and len(columns) > 1 and is_ramp(column)
        if column.dtype.kind in "fiu" and (
            column.name in times or (leading_ramp and role != "inputs")
        ):
            warn(
                f"The column {column.name!r} of {name} looks like times or row numbers, but is "
                f"taken for a signal. If it is none, make it the index with "
                f"set_index({column.name!r}); if it is one, pass the values as an array."
            )
    return columns, kept


def _is_padding(column: Any) -> bool:
    """Whether a column comes from nothing but separators at the ends of a file's lines."""
    return str(column.name).startswith("Unnamed: ") and bool(blank_cells(column).all())


def _positions(
    names: Sequence[str], labels: Sequence[str], name: str, others: Sequence[str] = ()
) -> list[int]:
    """Positions of the model's `labels` among the data's `names`."""
    places = match_names(names, labels, name, others)
    if None not in places:
        return [place for place in places if place is not None]
    if by_position(names, labels):
        return list(range(len(names)))
    raise _absent(names, labels, places, name)


def _absent(
    names: Sequence[str], labels: Sequence[str], places: Sequence[int | None], name: str
) -> ValueError:
    absent = [label for label, place in zip(labels, places, strict=True) if place is None]
    return ValueError(
        f"{name} has no signal named {format_names(absent)}; it has {listed(names)}. Signals are "
        "matched by name; pass an array of shape (signals, time) to match them by position."
    )


def _require_inputs(outputs: Any, labels: Sequence[str], others: Sequence[str]) -> None:
    """Refuse `outputs` that do not hold the known inputs too."""
    message = f"inputs is missing: the model has the known inputs {format_names(labels)}"
    if is_pandas(outputs) or isinstance(outputs, Mapping):
        names = columns_of(outputs)[1] if is_pandas(outputs) else list(map(str, outputs))
        if None in match_names(names, labels, "outputs", others):
            raise ValueError(f"{message}, and outputs has only the columns {listed(names)}")
    elif not isinstance(outputs, ct.TimeResponseData):
        raise ValueError(message)


def _refuse_gaps(signals: Signals, name: str, role: str, excused: Any = False) -> None:
    gaps = np.isnan(signals.values) & np.logical_not(excused)
    if not gaps.any():
        return
    sample, row = (int(i) for i in np.argwhere(gaps.T)[0])
    label, more = signals.labels[row], int(gaps.sum()) - 1
    if signals.index is None:
        place, remedy = f"for {label} at sample {sample}", "Fill the gaps first."
    else:
        place = f"in column {label!r}, {row_name(signals.index, sample)}"
        remedy = (
            f"Fill the gaps first: table[{label!r}].ffill() holds the last value, and "
            "interpolate() draws a line."
        )
    place += f", and in {counted(more, 'more place')}" if more else ""
    reason = "A known input cannot be missing. " if role == "inputs" else ""
    raise ValueError(f"{name} contains NaN {place}. {reason}{remedy}")


def _response(response: ct.TimeResponseData, name: str, role: str) -> tuple[Array, list[str]]:
    values = response.y if role == "outputs" else response.u
    if values is None:
        raise ValueError(f"{name} is a time response that holds no {role}")
    if values.ndim == 3 and values.shape[1] != 1:
        raise ValueError(f"{name} is a time response with {values.shape[1]} traces; give one")
    values = values.reshape(-1, len(response.t))
    names = response.output_labels if role == "outputs" else response.input_labels
    return values, list(names or [""] * len(values))


def _laid_out(values: Array, name: str, labels: Sequence[str] | None, length: int | None) -> Array:
    count = None if labels is None else len(labels)
    given = values.shape
    if length is not None and (values.ndim == 0 or (count == 0 and not values.size)):
        return np.broadcast_to(
            values if values.size else 0.0, (1 if count is None else count, length)
        )
    if values.ndim == 1:
        values = values[None]

    def fits(shape: tuple[int, ...]) -> bool:
        if len(shape) != 2 or length not in (None, shape[1]):
            return False
        # With nothing to compare with, more signals than samples betrays a transposed array.
        return shape[0] == count if count is not None else shape[0] <= max(shape[1], 1)

    if not fits(values.shape):
        wanted = f" = ({'signals' if count is None else count}, {length or 'time'})"
        wanted = "" if count is None and not length else wanted
        rows = f", a row for each of {format_names(labels)}" if labels else ""
        hint = ". It looks transposed." if len(given) == 2 and fits(given[::-1]) else ""
        raise ControlDimension(
            f"{name} must have shape (signals, time){wanted}{rows}, but has shape {given}{hint}"
        )
    if not values.shape[1]:
        raise ValueError(f"{name} is empty: it has {counted(len(values), 'signal')} but no samples")
    return values


def _check_sampling(time: Array, dt: Any) -> None:
    """Refuse a time response that was made with another step than the model's."""
    if len(time) < 2 or np.ndim(dt) or not dt or dt is True:
        return
    shortest = np.diff(time).min()
    if abs(shortest - dt) > CLOCK_DRIFT * dt:
        raise ValueError(
            f"outputs has a time step of {shortest:.6g}, but the model has dt={dt:.6g}"
        )
