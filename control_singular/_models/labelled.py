"""Arguments that come as pandas objects or dictionaries, whose labels outrank their order."""

import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import format_names


def is_pandas(data: Any) -> bool:
    """Whether `data` is a DataFrame or a Series."""
    # Whoever holds a pandas object has imported pandas, so it need not be imported here.
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series)


def unnamed(labels: Sequence[str]) -> bool:
    """Whether these are only the names that python-control gives by default."""
    return all(re.fullmatch(r"([uxy]\[\d+\])?", label) for label in labels)


def folded(name: str) -> str:
    """A name without what typing and saving change: case, spaces and a byte-order mark."""
    return " ".join(name.replace("\ufeff", "").split()).casefold()


def find_name(label: str, names: Sequence[str], reserved: Sequence[str]) -> list[int]:
    """Positions of `label` among `names`, or failing that of its other spellings.

    A name that is exactly one of the `reserved` ones is no other spelling.
    """
    exact = [i for i, name in enumerate(names) if name == label]
    if exact or sum(folded(other) == folded(label) for other in set(reserved) - set(names)) > 1:
        return exact
    return [
        i for i, name in enumerate(names) if folded(name) == folded(label) and name not in reserved
    ]


def by_name(
    value: Any, name: str, rows: Sequence[str], columns: Sequence[str] | None = None
) -> Any:
    """`value` with each axis that is labelled by names in the order of `rows` and `columns`."""
    columns = rows if columns is None else columns
    if isinstance(value, Mapping):
        if not all(isinstance(key, str) for key in value):
            raise TypeError(f"the keys of {name} must be names of signals: {format_names(rows)}")
        items = list(value.values())
        return [by_name(items[i], name, columns) for i in _order(list(value), name, rows)]
    if is_pandas(value):
        for axis, labels in enumerate([rows, columns][: value.ndim]):
            value = value.take(_order(list(value.axes[axis]), name, labels), axis=axis)
    return value


def _order(given: list[Any], name: str, labels: Sequence[str]) -> Sequence[int]:
    """Where the `labels` are among those `given`. Unless both are names, they match by position."""
    if all(isinstance(label, str) for label in given):
        found = [find_name(label, given, labels) for label in labels]
        if len(given) == len(labels) and all(len(places) == 1 for places in found):
            return [places[0] for places in found]
        if not unnamed(labels):
            raise ValueError(
                f"{name} is labelled {format_names(given)}, but the model calls these signals "
                f"{format_names(labels)}. Pass an array to match them by position."
            )
    return range(len(given))


def noise_by_name(
    QN: Any, RN: Any, NN: Any, sys: Any, noises: Sequence[int]
) -> tuple[Any, Any, Any]:
    """The covariances in the order of the inputs `noises` and the outputs of `sys`."""
    inputs, outputs = [sys.input_labels[i] for i in noises], sys.output_labels
    return by_name(QN, "QN", inputs), by_name(RN, "RN", outputs), by_name(NN, "NN", inputs, outputs)
