"""Covariances over time, from the factors that `backward` works out again."""

from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._linalg.arrays import Array
from .._linalg.memory import require_memory
from .._linalg.square_root import row_norms
from .backward import ErrorFactors, error_factors
from .diffuse import DIFFUSE_REACH
from .forward import Run
from .model import entries_of, side_by_side

# Histories with more entries than this (128 MB) are not spelled out until they are indexed.
_MOST_ENTRIES = 2**24


def covariances_at(
    run: Run, kind: str, samples: Array, diagonal: bool = False, readout: Array | None = None
) -> Array:
    """Covariances, or their diagonals, at increasing samples; time is last.

    They are those of the "predicted", "filtered" or "smoothed" errors, or of the "innovations".
    The errors are those of what is reported, or of another `readout`: a stack like the model's.
    """
    model, n, units = run.problem.model, _rows(run, kind, readout), run.method.sizes.units
    what = f"The covariances at {len(samples):,} samples"
    require_memory(len(samples) * n ** (2 - diagonal), what, "Index those that you need.")
    result = np.empty((len(samples), n) if diagonal else (len(samples), n, n))
    with np.errstate(over="ignore", invalid="ignore"):
        for errors in error_factors(run, kind, samples):
            first, last = samples.searchsorted((errors.start, errors.stop))
            if first == last:
                continue
            chosen = samples[first:last] - errors.start
            factors = entries_of(errors.factors, chosen)
            if kind == "innovations":
                parts = _sensed(run, errors._replace(factors=factors), samples[first:last])
            elif readout is None:
                parts = reported(model.readout, factors, errors.diffuse, units)
            else:  # samples that share arbitrary directions share their model
                own = entries_of(readout, model.entries(errors.start, errors.stop)[chosen])
                _, *arbitrary = reported(own[0], factors[:0], errors.diffuse, units)
                parts = own[..., : len(units)] @ factors, arbitrary[0], arbitrary[1]
            factors, diffuse, sizes = parts
            result[first:last] = covariances_of(factors[:, :n], diffuse[:n], sizes[:n], diagonal)
    return np.moveaxis(result, 0, -1)


def reported(
    readout: Array | None, factors: Array, diffuse: Array, units: Array
) -> tuple[Array, Array, Array]:
    """The factors, arbitrary directions and units of what is reported of the state."""
    if readout is None:
        return factors, diffuse, units
    readout = readout[:, : len(units)]
    return readout @ factors, readout @ diffuse, np.abs(readout) @ units


def covariances_of(factors: Array, diffuse: Array, units: Array, diagonal: bool = False) -> Array:
    """The covariances of a stack of factors, with inf where `diffuse` reaches."""
    sizes = row_norms(diffuse)
    unbounded = sizes > DIFFUSE_REACH * units
    if diagonal:
        return np.where(unbounded, np.inf, np.einsum("tij,tij->ti", factors, factors))
    covariances = factors @ factors.mT
    if unbounded.any():
        directions = diffuse / np.where(unbounded, sizes, np.inf)[:, None]
        cosines = directions @ directions.T
        infinite = np.abs(cosines) > DIFFUSE_REACH
        covariances[:, infinite] = np.copysign(np.inf, cosines[infinite])
    return covariances


def _sensed(run: Run, errors: ErrorFactors, samples: Array) -> tuple[Array, Array, Array]:
    """The same for the predictions of the sensors, given the errors of the predicted states."""
    model = run.problem.model
    entries = model.entries(errors.start, errors.stop)[samples - errors.start]
    C, D, _ = model.stacks.take(entries, model.sensors)
    arbitrary = model.at(errors.start).arbitrary_outputs(errors.diffuse, run.method.sizes.units)
    return side_by_side(C @ errors.factors, D), *arbitrary


def _rows(run: Run, kind: str, readout: Array | None) -> int:
    if readout is not None:
        return readout.shape[1]
    if kind == "innovations":
        return len(run.problem.output_labels) - run.problem.auxiliary
    return len(run.problem.state_labels)


def history(run: Run, kind: str, samples: Array, readout: Array | None = None) -> Any:
    """Covariances at some samples as (n, n, time): an array, or if huge a lazy one."""
    lazy = CovarianceHistory(run, kind, samples, readout)
    return np.asarray(lazy) if lazy.size <= _MOST_ENTRIES else lazy


class CovarianceHistory(NDArrayOperatorsMixin):
    """A read-only (n, n, time) array that works out only the samples that are indexed."""

    ndim = 3
    dtype = np.dtype(float)

    def __init__(self, run: Run, kind: str, samples: Array, readout: Array | None) -> None:
        self._kind, self._samples, n = kind, samples, _rows(run, kind, readout)
        self._at = partial(covariances_at, run, kind, readout=readout)
        self.shape = (n, n, len(samples))
        self.size = n * n * len(samples)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<{self._kind} covariances of shape {self.shape}; index them, or use np.asarray>"

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self._at(self._samples), dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        arrays = (np.asarray(x) if isinstance(x, CovarianceHistory) else x for x in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __getitem__(self, key: Any) -> Any:
        # Views that take no memory say which entries the key selects, by NumPy's own rules.
        rows, columns, times = (
            np.broadcast_to(axis, self.shape)[key] for axis in np.indices(self.shape, sparse=True)
        )
        wanted = np.zeros(self.shape[2], bool)
        wanted[times] = True
        samples, position = self._samples[wanted], np.cumsum(wanted) - 1
        if np.array_equal(rows, columns):
            return self._at(samples, True)[rows, position[times]]
        return self._at(samples)[rows, columns, position[times]]
