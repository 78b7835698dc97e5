"""Reading systems and covariances, one for all samples or one for each, into stacks."""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter, countOf
from typing import Any, NamedTuple

import control as ct
import numpy as np
from control.exception import ControlDimension

from .._errors import NotFiniteError, counted
from .._linalg.arrays import DOUBLE, Array
from .._linalg.tolerances import EIGENSOLVER_ERROR
from .._models.checks import real_array, symmetric_matrix
from .._models.labelled import by_name, is_pandas
from .._models.plant import cross_matrix, noise_covariances, unit_noise
from .._models.systems import Given, TimebaseError, as_statespace, read_model
from .._records.tables import with_nan
from .._records.timeline import Timeline
from .._recursion.model import collapsed

# A correlation matrix with no eigenvalue between rounding and this has a rank beyond doubt.
CLEAR_CORRELATION_RANK = 1e-4

# Systems are read so many at a time, so that the later passes over them find them in the cache.
_AT_ONCE = 128
_DT, _DTYPE, *_MATRICES = map(attrgetter, ("dt", "dtype", *"ABCD"))
_SIGNALS = [attrgetter(f"{kind}_index") for kind in ("state", "input", "output")]


class Rows(NamedTuple):
    """The rows of a record: which readings each has, as (rows, outputs), and which are samples."""

    read: Array
    used: Array

    @classmethod
    def of(cls, outputs: Array, line: Timeline) -> "Rows":
        """Those of a record with these `outputs` at its samples."""
        rows = cls(np.zeros((line.given, len(outputs)), bool), np.zeros(line.given, bool))
        rows.read[line.rows], rows.used[line.rows] = ~np.isnan(outputs.T[line.samples]), True
        return rows


ONE_ROW = Rows(np.ones((1, 1), bool), np.ones(1, bool))


def read_noise(
    inputs: list[str],
    outputs: list[str],
    QN: Any,
    RN: Any,
    NN: Any,
    rows: Rows,
    tol: float,
    said: set[str],
) -> tuple[Array, Array]:
    """Stacks W and V such that w = W e and v = V e, for e of unit variance."""
    q, m = len(inputs), len(outputs)
    covariances = (
        read_covariances(QN, "QN", inputs, inputs, rows),
        read_covariances(RN, "RN", outputs, outputs, rows),
        read_covariances(NN, "NN", inputs, outputs, rows),
    )

    def factor(sample: int) -> Array:
        Q, R, N = (c[sample % len(c)] for c in covariances)
        return np.vstack(unit_noise(np.eye(q), np.zeros((m, q)), Q, R, N, tol, said=said))

    count = max(map(len, covariances))
    if count == 1:
        factors = factor(0)[None]
    else:
        _at_sample(0, factor, 0)
        Q, R, N = _full_matrices(covariances, q, m)
        factors, clear = _joint_factors(Q, R, N, count)
        known: dict[bytes, Array] = {}
        for sample in np.flatnonzero(~clear).tolist():
            key = b"".join(part[sample % len(part)].tobytes() for part in (Q, R, N))
            if key not in known:
                known[key] = _at_sample(sample, factor, sample)
            factors[sample] = np.pad(known[key], ((0, 0), (0, q + m - known[key].shape[1])))
    return collapsed(factors[:, :q]), collapsed(factors[:, q:])


def check_replacement(sys: Given, first: Given) -> None:
    """Refuse a system that cannot take the place of `first`."""
    got, wanted = ((s.system.order, *s.system.D.shape[::-1]) for s in (sys, first))
    if got != wanted:
        raise ControlDimension(
            f"sys must keep its numbers of states, inputs and outputs, {wanted}, but has {got}"
        )
    if (sys.dt == 0) != (first.dt == 0):
        kind = "continuous" if first.dt == 0 else "discrete"
        raise TimebaseError(f"sys must stay {kind}, but has dt={sys.dt}")
    for kind in ("state", "input", "output"):
        new, old = (getattr(s, f"{kind}_labels") for s in (sys, first))
        if new != old and set(new) == set(old):
            raise ValueError(f"sys must keep its {kind}s in the order {old}, but has {new}")


def _at_sample(sample: int, read: Callable[[Any], Any], value: Any) -> Any:
    try:
        return read(value)
    except (ValueError, TypeError) as error:
        raise type(error)(f"At sample {sample}: {error}") from None


def stacked_systems(systems: Sequence[Any], first: Any) -> tuple[list[Array], list[Any]]:
    """A, B, C and D with time first, and each dt. Only unusual systems are looked at singly."""
    given, systems = read_model(first), list(systems)

    def checked(sys: Any) -> Given:
        model = read_model(as_statespace(sys))
        check_replacement(model, given)
        return model

    parts, dts = [], list[Any]()
    for start in range(0, len(systems), _AT_ONCE):
        some = systems[start : start + _AT_ONCE]
        if (matrices := _bytes_if_alike(some, first)) is None:
            some = [_at_sample(k, checked, sys) for k, sys in enumerate(some, start)]
            letters = zip(*(model.system.matrices for model in some), strict=True)
            matrices = [np.real(letter).astype(float).tobytes() for letter in letters]
        parts.append(matrices)
        dts += map(_DT, some)
    stacks = []
    for pieces, matrix in zip(zip(*parts, strict=True), given.system.matrices, strict=True):
        stack = np.frombuffer(bytearray().join(pieces)).reshape(len(systems), *matrix.shape)
        if not np.isfinite(stack).all():
            sample = int(np.isfinite(stack).all(axis=(1, 2)).argmin())
            _at_sample(sample, checked, systems[sample])
        stacks.append(collapsed(stack))
    return stacks, dts


def _bytes_if_alike(systems: Sequence[Any], first: Any) -> list[bytes] | None:
    """All A's, B's, C's and D's, if they are doubles and go with the signals of the `first`."""
    count = len(systems)
    if not all(issubclass(kind, ct.StateSpace) for kind in set(map(type, systems))):
        return None
    if {dt == 0 for dt in set(map(_DT, systems))} != {first.dt == 0}:
        return None
    if any(countOf(map(get, systems), get(first)) < count for get in _SIGNALS):
        return None
    joined = []
    for get in _MATRICES:
        matrices = list(map(get, systems))
        try:
            joined.append(b"".join(map(np.ndarray.tobytes, matrices)))  # twice as fast as NumPy's
        except TypeError:
            return None
        doubles = countOf(map(_DTYPE, matrices), DOUBLE) == count
        if not doubles or len(joined[-1]) != count * np.size(get(first)) * DOUBLE.itemsize:
            return None
    return joined


def read_covariances(value: Any, name: str, left: list[str], right: list[str], rows: Rows) -> Any:
    """A covariance between these signals, as a sequence of one or of one for each of the `rows`."""
    shape, length = (len(left), len(right)), len(rows.used)
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {float, list, np.ndarray}:
        value = [by_name(item, name, left, right) for item in value]
    elif isinstance(value, Mapping) and length != len(right) and _has_rows(value, length):
        variances = by_name({key: with_nan(item) for key, item in value.items()}, name, left)
        value = np.column_stack(np.broadcast_arrays(*variances))
    elif is_pandas(value) and len(value) == length != len(left):
        value = value.reset_index(drop=True)  # its labels are those of the record's rows
    value = by_name(value, name, left, right)
    values = per_sample(value, name, shape, length, allow_nan=True)
    if isinstance(values, np.ndarray) and np.isnan(values).any():
        return _without_gaps(values, name, right, rows)
    return values


def covariance_stack(value: Any, name: str, labels: list[str], rows: Rows) -> Array:
    """A covariance as a stack of one matrix, or of one for each of the `rows`."""
    values = read_covariances(value, name, labels, labels, rows)
    if len(values) == 1:
        return symmetric_matrix(values[0], name, len(labels))[None]
    return _stack_of(values, lambda one: symmetric_matrix(one, name, len(labels)))


def _has_rows(variances: Mapping[str, Any], length: int) -> bool:
    """Whether these are numbers, and at least one column with a variance for each row."""
    return {np.shape(item) for item in variances.values()} - {()} == {(length,)}


def _without_gaps(values: Array, name: str, labels: list[str], rows: Rows) -> Array:
    """A covariance for each row, with the last given variance where NaN stands for no reading."""
    gaps = np.isnan(values)
    needed: Any = rows.used[:, None, None] if name == "QN" else rows.read[:, None, :]
    if name == "RN":
        needed = needed & needed.mT
    if values.ndim < 3:  # numbers, or diagonals
        needed = needed.any(axis=(1, 2) if values.ndim == 1 else 1)
    if len(values) != len(rows.used):
        real_array(values[0], name)
    if (gaps & needed).any():
        row, *entry = np.argwhere(gaps & needed)[0]
        signal = f" for {labels[entry[-1]]}" if entry and len(labels) == values.shape[-1] else ""
        raise NotFiniteError(
            f"{name} contains NaN{signal} in row {row}. "
            + ("Fill it in." if name == "QN" else "It may do so only where the reading is missing.")
        )
    order = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    last = np.maximum.accumulate(np.where(gaps, (~gaps).argmax(axis=0), order), axis=0)
    held = np.nan_to_num(np.take_along_axis(values, last, axis=0), nan=1.0)
    if values.ndim < 3:
        return held * (name != "NN" or ~gaps)
    # A variance from another row need not suit this row's covariances, which nothing needs.
    if name == "NN":
        return np.where(gaps, 0.0, values)
    unknown = gaps.diagonal(0, 1, 2)
    apart = (unknown[:, None, :] | unknown[:, :, None] | gaps) & ~np.eye(len(labels), dtype=bool)
    return np.where(apart, 0.0, held)


def per_sample(
    value: Any, name: str, shape: tuple[int, int], length: int, allow_nan: bool = False
) -> Any:
    """A covariance as a sequence of one scalar, diagonal or matrix, or of one for each sample."""
    if value is None:
        return [None]
    try:
        array = real_array(with_nan(value), name, allow_nan=allow_nan)
    except ValueError:
        if not isinstance(value, list | tuple) or len(value) != length:
            raise
        # The samples may mix scalars, diagonals and matrices.
        return [real_array(with_nan(item), f"{name}[{k}]") for k, item in enumerate(value)]
    is_vector = array.ndim == 1 and len(array) in shape and (1 in shape or shape[0] == shape[1])
    if array.ndim == 0 or array.shape == shape or (is_vector and len(array) == max(shape)):
        return array[None]
    if array.shape == (*shape, length) != (length, *shape):
        return np.moveaxis(array, -1, 0)
    if len(array) == length:
        return array
    raise ControlDimension(
        f"{name} must be a scalar, a diagonal or a matrix of shape {shape}, or a sequence of "
        f"those for the {counted(length, 'sample')}, but has shape {array.shape}"
    )


def _full_matrices(covariances: Sequence[Any], q: int, m: int) -> list[Array]:
    """QN, RN and NN as stacks of matrices."""
    readers: list[Callable[[Any], Array]] = [
        lambda Q: noise_covariances(Q, None, None, q, m)[0],
        lambda R: noise_covariances(None, R, None, q, m)[1],
        lambda N: cross_matrix(0.0 if N is None else N, "NN", q, m),
    ]
    return list(map(_stack_of, covariances, readers))


def _stack_of(values: Any, read: Callable[[Any], Array]) -> Array:
    """The matrices that `read` makes of each of the `values`."""
    if not isinstance(values, np.ndarray):
        return np.array([_at_sample(k, read, v) for k, v in enumerate(values)])
    rows, columns = _at_sample(0, read, values[0]).shape
    if values[0].size == rows * columns:
        return values.reshape(len(values), rows, columns)
    if rows != columns:  # only a scalar 0 fits
        sample = int(values.argmax() if values.max() else values.argmin())
        _at_sample(sample, read, values[sample])
    return values.reshape(len(values), -1, 1) * np.eye(rows, columns)


def _joint_factors(Q: Array, R: Array, N: Array, count: int) -> tuple[Array, Array]:
    """Square factors of [[Q, N], [N', R]], and the samples for which they can be relied on."""
    q, size = Q.shape[1], Q.shape[1] + R.shape[1]
    joint = np.zeros((count, size, size))
    if N.any():
        joint[:, :q, :q], joint[:, :q, q:], joint[:, q:, :q], joint[:, q:, q:] = Q, N, N.mT, R
        return _factors(joint)
    (joint[:, :q, :q], process), (joint[:, q:, q:], sensor) = _factors(Q), _factors(R)
    return joint, np.broadcast_to(process & sensor, count)


def _factors(covariances: Array) -> tuple[Array, Array]:
    """Factors of a stack, and which matrices are symmetric and semidefinite of a clear rank."""
    variances, identity = covariances.diagonal(0, 1, 2), np.eye(covariances.shape[1])
    deviations = np.sqrt(np.abs(variances))[:, :, None]
    clear: Any = (variances >= 0).all(axis=1)
    if np.count_nonzero(covariances) == np.count_nonzero(variances):
        return deviations * identity, clear
    products = deviations * deviations.mT
    rounding = EIGENSOLVER_ERROR * len(identity)
    clear &= (np.abs(covariances - covariances.mT) <= rounding * products).all(axis=(1, 2))
    clear &= (np.abs(covariances) <= (1 + rounding) * products).all(axis=(1, 2))
    values, vectors = np.linalg.eigh(covariances / np.where(products > 0, products, 1.0))
    kept = values > CLEAR_CORRELATION_RANK
    clear &= (kept | (np.abs(values) <= rounding)).all(axis=1)
    return deviations * vectors * np.sqrt(np.where(kept, values, 0.0))[:, None], clear
