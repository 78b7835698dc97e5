"""Several records of one plant, given as a list."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import control as ct
import numpy as np

from .._errors import counted
from .._models.labelled import is_pandas
from .records import is_constant, is_row


def split_records(
    outputs: Any, inputs: Any, timepts: Any = None, signals: int | None = None
) -> list[tuple[Any, Any, Any]]:
    """The outputs, inputs and times of each record. `signals` is the number of outputs, if known.

    A list is one of records unless it can be one of signals.
    """
    if not _is_several(outputs, inputs, signals):
        return [(outputs, inputs, timepts)]
    count = len(outputs)
    shared = inputs is None or is_constant(inputs), timepts is None or isinstance(timepts, str)
    for name, value, is_shared in zip(
        ("inputs", "timepts"), (inputs, timepts), shared, strict=True
    ):
        if not is_shared and not (isinstance(value, list | tuple) and len(value) == count):
            raise ValueError(
                f"outputs is a list of {counted(count, 'record')}, so {name} must be a list with "
                "an entry for each"
            )
    return [
        (record, inputs if shared[0] else inputs[k], timepts if shared[1] else timepts[k])
        for k, record in enumerate(outputs)
    ]


def holds_records(outputs: Any) -> bool:
    """Whether this is a list of things that each have signals of their own."""
    if not isinstance(outputs, list | tuple) or not outputs or is_row(outputs[0]):
        return False
    first = outputs[0]
    return isinstance(first, Mapping | ct.TimeResponseData) or getattr(first, "ndim", 1) > 1


def _is_several(outputs: Any, inputs: Any, signals: int | None) -> bool:
    if holds_records(outputs) or not isinstance(outputs, list | tuple) or not outputs:
        return holds_records(outputs)
    first = outputs[0]
    if not all(isinstance(item, list | tuple | np.ndarray) or is_pandas(item) for item in outputs):
        return False
    if isinstance(first, list | tuple) and first and np.ndim(first[0]):
        return True
    lengths = list(map(len, outputs))
    if not 1 < len(outputs) <= max(lengths):  # many short vectors are a table's rows
        return False
    if signals is not None:
        return signals == 1
    # With no model to count the signals, vectors are records only if they cannot be signals.
    names = {getattr(item, "name", None) for item in outputs}
    is_list = isinstance(inputs, list | tuple) and not any(map(is_constant, inputs))
    has_inputs = is_list and [np.shape(item)[-1] for item in inputs] == lengths
    return len(set(lengths)) > 1 and (has_inputs or (len(names) == 1 and None not in names))


@contextmanager
def in_record(number: int, count: int) -> Iterator[None]:
    """Let an error say which of several records it is about."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if count > 1 and error.args and isinstance(error.args[0], str):
            error.args = (about_record(error.args[0], number, count), *error.args[1:])
        raise


def about_record(message: str, number: int, count: int) -> str:
    """A message about one of `count` records."""
    return f"Record {number}: {message}" if count > 1 else message
