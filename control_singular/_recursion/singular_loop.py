"""What goes into the compiled loop of singular steps, and what comes out of its replay."""

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._linalg.square_root import triangular
from .diffuse import NO_METRIC
from .model import Model
from .singular import Uncertainty

UNCHECKED = np.zeros((0, 4))  # in place of `Checks.formats`


class Carried(NamedTuple):
    """An `Uncertainty` with square factors, the mean, and what `Checks` follows of the data."""

    factor: Array
    rounding: Array
    error: Array
    mean: Array
    peak: Array
    largest: Array

    @classmethod
    def of(cls, before: Uncertainty, mean: Array, error: Array | None, largest: Array) -> "Carried":
        """Copies for the loop to change, but for `largest` itself."""
        squares = np.zeros((3, len(mean), len(mean)))
        for square, factor in zip(squares, (before.factor, before.rounding, error), strict=True):
            if factor is not None:
                factor = triangular(factor) if factor.shape[1] > len(mean) else factor
                square[:, : factor.shape[1]] = factor
        return cls(squares[0], squares[1], squares[2], mean.copy(), before.peak.copy(), largest)

    def uncertainty(self) -> Uncertainty:
        """The same error, as the steps in NumPy hold it."""
        return Uncertainty(self.factor, self.factor[:, :0], NO_METRIC, self.rounding, self.peak)


class Steps(NamedTuple):
    """For each sample, the next factor and the gains to [next state; present state; coordinates].

    `links` are the present coordinates in terms of the next ones, and then of further unit noises.
    """

    factors: Array
    gains: Array
    links: Array

    @classmethod
    def empty(cls, model: Model, samples: int = 0) -> "Steps":
        """Room to keep so many samples."""
        n, m, noises = model.states, model.sensors, model.noise.shape[2]
        return cls._make(
            np.zeros((samples, *shape)) for shape in [(n, n), (3 * n, m), (n, n + noises)]
        )
