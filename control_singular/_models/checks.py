"""Checks of array arguments and options, with errors that name the argument."""

import math
from collections.abc import Sequence
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
from control.exception import ControlDimension

from .._errors import ArgumentError, ArgumentShapeError, IndefiniteError, NotFiniteError, warn_once
from .._linalg.arrays import DOUBLE, SMALL, Array, frobenius, largest, symmetric
from .._linalg.rank import covariance_factor, nearest_semidefinite
from .._linalg.tolerances import DEFAULT_TOL

# The asymmetry of a product such as G Q G', relative to the deviations of its row and column, if
# it was formed in double precision or in single,
DOUBLE_ASYMMETRY = 1e-9
SINGLE_ASYMMETRY = 1e-5
# and relative to the largest entry, where those deviations have cancelled.
CANCELLED_ASYMMETRY = 100 * 2.0**-52

# The most states, inputs or outputs: a dense square matrix of this size takes 800 MB.
MAX_ORDER = 10_000


def real_array(value: Any, name: str, *, allow_nan: bool = False) -> Array:
    """`value` as a finite float array. It may share memory with `value`: do not write to it."""
    if _is_plain_matrix(value):
        return value
    if hasattr(value, "toarray"):
        value = _dense(value, name)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ArgumentError(f"{name} is ragged: its rows must all have the same length") from None
    if array.dtype.kind == "c":
        if array.imag.any():
            raise ArgumentError(f"{name} is complex; only real data is supported")
        array = array.real
    try:
        if value is None or array.dtype.kind not in "fiubO":
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise ArgumentShapeError(
            f"{name} must hold real numbers; got {type(value).__name__}"
        ) from None
    bad = np.isinf(array) if allow_nan else ~np.isfinite(array)
    if np.count_nonzero(bad):
        index = [int(i) for i in np.argwhere(bad)[0]]
        kind = "NaN" if np.isnan(array[tuple(index)]) else "inf"
        raise NotFiniteError(f"{name} contains {kind}" + (f" at {index}" if index else ""))
    return array


def _is_plain_matrix(value: Any) -> bool:
    """A quick test for finite doubles, since the full checks would outlast a small design."""
    is_plain = type(value) is np.ndarray and value.dtype is DOUBLE and value.ndim == 2
    return is_plain and 0 < value.size < SMALL and frobenius(value) < np.inf


def _dense(sparse: Any, name: str) -> Array:
    """A sparse matrix as an array, unless that would be larger than any that is accepted."""
    if math.prod(sparse.shape) > MAX_ORDER**2:
        raise ValueError(
            f"{name} has shape {sparse.shape}; the limit is {MAX_ORDER:,} by {MAX_ORDER:,} "
            "entries, because the algorithms are dense."
        )
    return sparse.toarray()


def real_matrix(
    value: Any, name: str, rows: int | None = None, columns: int | None = None
) -> Array:
    """`value` as a finite matrix of the given shape. A vector is a row, or else a column."""
    if _is_plain_matrix(value) and rows in (None, len(value)) and columns in (None, len(value.T)):
        return value
    if len(getattr(value, "shape", ())) == 2 and 0 not in value.shape:
        # The shape comes first, so that a sparse matrix is refused before it is made dense.
        _check_shape(value.shape, name, rows, columns)
        return real_array(value, name)
    matrix = real_array(value, name)
    if matrix.ndim < 2:
        is_column = rows == matrix.size and columns in (None, 1)
        matrix = matrix.reshape((-1, 1) if is_column else (1, -1))
    if not matrix.size and 0 in (rows, columns):
        matrix = matrix.reshape(rows or 0, columns or 0) if None not in (rows, columns) else matrix
    _check_shape(matrix.shape, name, rows, columns)
    return matrix


def _check_shape(shape: tuple[int, ...], name: str, rows: int | None, columns: int | None) -> None:
    if len(shape) != 2 or rows not in (None, shape[0]) or columns not in (None, shape[1]):
        wanted = ", ".join("any" if size is None else str(size) for size in (rows, columns))
        raise ControlDimension(f"{name} must have shape ({wanted}), but has shape {shape}")
    if rows is None:
        check_size(shape[0], name, "rows")
    if columns is None:
        check_size(shape[1], name, "columns")


def state_matrix(value: Any, name: str = "A") -> Array:
    """`value` as a square matrix of an order that dense algorithms can handle."""
    if _is_plain_matrix(value) and len(value) ** 2 == value.size:
        return value
    shape = getattr(value, "shape", ())
    check_order(shape[0] if shape else 0, name)
    matrix = real_matrix(value, name)
    if matrix.shape[0] != matrix.shape[1]:
        raise ControlDimension(f"{name} must be square, but has shape {matrix.shape}")
    return matrix


def check_order(order: int, name: str) -> None:
    """Refuse a system too large for dense algorithms, before any work is spent on it."""
    check_size(order, name, "states")


def check_size(count: int, name: str, things: str) -> None:
    """Refuse a dimension too large for dense algorithms. `things` is a plural: "outputs"."""
    if count > MAX_ORDER:
        raise ValueError(
            f"{name} has {count:,} {things}; the limit is {MAX_ORDER:,}, because the algorithms "
            "are dense. Reduce the model first."
        )


def symmetric_matrix(value: Any, name: str, size: int) -> Array:
    """A weight or covariance: a scalar is that multiple of I, and a vector is a diagonal."""
    if _is_plain_matrix(value) and value.shape == (size, size):
        return value if value.tobytes() == value.tobytes("F") else _symmetrized(value, name)
    check_size(size, name, "rows")
    given = value if hasattr(value, "toarray") else real_array(value, name)
    if given.shape not in ((), (size,), (size, size)):
        raise ArgumentShapeError(
            f"{name} must be a scalar, a vector of length {size} or a matrix of shape "
            f"({size}, {size}), but has shape {given.shape}"
        )
    matrix = given if isinstance(given, np.ndarray) else real_array(given, name)
    if matrix.ndim == 0:
        return matrix * np.eye(size)
    if matrix.ndim == 1:
        return np.diag(matrix)
    return _symmetrized(matrix, name) if np.count_nonzero(matrix != matrix.T) else matrix


def _symmetrized(matrix: Array, name: str) -> Array:
    """The symmetric part of a matrix that is asymmetric by rounding alone."""
    with np.errstate(over="ignore", under="ignore"):
        single = (matrix.astype(np.float32) == matrix).all()
    deviations = np.sqrt(np.abs(matrix.diagonal()))
    local = np.maximum(np.outer(deviations, deviations), np.abs(matrix))
    allowed = (SINGLE_ASYMMETRY if single else DOUBLE_ASYMMETRY) * local
    excess = np.abs(matrix - matrix.T) - allowed - CANCELLED_ASYMMETRY * largest(matrix)
    if excess.max() > 0:
        i, j = np.unravel_index(excess.argmax(), excess.shape)
        raise ArgumentError(
            f"{name} must be symmetric, but {name}[{i}, {j}] = {matrix[i, j]:.12g} and "
            f"{name}[{j}, {i}] = {matrix[j, i]:.12g}"
        )
    return symmetric(matrix)


def factor_of(covariance: Array, name: str, tol: float, said: set[str] | None = None) -> Array:
    """A full-rank factor of a symmetric matrix that the user gave as a covariance.

    One that rounding has made indefinite is repaired, with a warning; see `warn_once` for `said`.
    """
    factor, doubt = factor_and_doubt(covariance, name, tol)
    if doubt:
        warn_once(doubt, name, said)
    return factor


def factor_and_doubt(covariance: Array, name: str, tol: float) -> tuple[Array, str | None]:
    """As `factor_of`, but the warning is returned."""
    factor = covariance_factor(covariance, tol)
    if factor is not None:
        return factor, None
    repair = nearest_semidefinite(covariance, tol)
    if repair is None:
        raise IndefiniteError(
            f"{name} must be positive semidefinite, but it is indefinite: "
            f"{_why_indefinite(covariance)}"
        )
    return repair.factor, repair.message(name)


def _why_indefinite(matrix: Array) -> str:
    """Evidence that holds in any units; the eigenvalues of a graded matrix are not accurate."""
    variances = matrix.diagonal()
    i = int(variances.argmin())
    if variances[i] < 0:
        return f"entry [{i}, {i}] is {variances[i]:.3g}"
    for i, j in np.argwhere((variances == 0)[:, None] & (matrix != 0))[:1]:
        return f"entry [{i}, {i}] is 0, but entry [{i}, {j}] is {matrix[i, j]:.3g}"
    deviations = np.sqrt(np.where(variances > 0, variances, 1.0))
    least = np.linalg.eigvalsh(matrix / deviations / deviations[:, None])[0]
    return (
        f"scaled to a unit diagonal, its smallest eigenvalue is {least:.3g}, which rounding to "
        "four significant digits does not explain"
    )


def tolerance(tol: float | None) -> float:
    """The rank tolerance to use."""
    if tol is None:
        return DEFAULT_TOL
    if not isinstance(tol, Real) or not 0 < tol < 1:
        raise ValueError(f"tol must be a number between 0 and 1, or None; got {tol!r}")
    return float(tol)


def number_above(value: Any, name: str, bound: float) -> float | None:
    """A finite number above `bound`, or None if none was given."""
    if value is None:
        return None
    number = real_array(value, name)
    if isinstance(value, bool) or number.size != 1 or not number.item() > bound:
        raise ValueError(f"{name} must be a number above {bound:g}; got {value!r}")
    return float(number.item())


def check_choice(value: Any, name: str, choices: Sequence[str | None]) -> None:
    """Refuse an option that is not among `choices`."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ArgumentError(f"{name} must be one of {listed}; got {value!r}")


def whole_number(value: Any, name: str, least: int) -> int:
    """A count that is at least `least`."""
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer; got {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}; got {value}")
    return int(value)


def square_matrices(value: Any, name: str, first: str) -> Array:
    """A sequence of numbers or of square matrices, as (terms, m, m). `first` says its order."""
    given = real_array(value, name)
    terms = given.reshape(-1, 1, 1) if given.ndim < 2 else given
    if terms.ndim != 3 or not terms.size or terms.shape[1] != terms.shape[2]:
        raise ControlDimension(
            f"{name} must be a sequence of numbers or of square matrices, {first} first, so of "
            f"shape (terms,) or (terms, m, m); got shape {given.shape}"
        )
    return terms


def plain_number(value: Any) -> Any:
    """A NumPy scalar as Python's own, which python-control demands of `dt`; else `value`.

    A duration becomes its seconds.
    """
    if isinstance(value, timedelta):  # that of pandas has nanoseconds, which total_seconds drops
        return value / timedelta(seconds=1)
    if isinstance(value, np.timedelta64 | np.ndarray) and value.dtype.kind == "m":
        value = value / np.timedelta64(1, "s")
    if not isinstance(value, np.generic | np.ndarray) or value.ndim:
        return value
    return float(value) if value.dtype.kind == "f" else value.item()


def check_sampling_time(dt: Any) -> float:
    """`dt` as python-control takes it. It is an error if it does not mean discrete time."""
    dt = plain_number(dt)
    if not isinstance(dt, int | float) or not 0 < dt < np.inf:
        raise ValueError(f"dt must be True or a positive sampling time; got {dt!r}")
    return dt
