"""Telling what the data fix from what rounding decides, by moving the data in its last digits."""

import numpy as np

from .arrays import Array
from .tolerances import PERTURBATION


def perturbed(matrix: Array, rng: np.random.Generator) -> Array:
    """The matrix with each nonzero entry moved in its last digits."""
    return matrix * (1 + PERTURBATION * rng.uniform(-1, 1, matrix.shape))
