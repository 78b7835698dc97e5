"""Telling what the data fix from what rounding decides, by moving the data in its last digits."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .arrays import Array
from .tolerances import PERTURBATION, STEADY_SHIFTS, TINY_VALUE


def perturbed(matrix: Array, rng: np.random.Generator) -> Array:
    """The matrix with each nonzero entry moved in its last digits."""
    return matrix * (1 + PERTURBATION * rng.uniform(-1, 1, matrix.shape))


def perturbations(data: Sequence[Array], trials: int) -> Iterator[list[Array]]:
    """So many `perturbed` copies of the arrays, the same ones every time."""
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        yield [perturbed(array, rng) for array in data]


def movement(
    compute: Callable[..., Array], data: Sequence[Array], value: Array, trials: int = 1
) -> Array:
    """How far each entry of `value`, which is ``compute(*data)``, moves with the data's rounding.

    Everything moves without bound if the perturbed data has no result.
    """
    shifts = np.zeros(np.shape(value))
    try:
        for moved in perturbations(data, trials):
            shifts = np.maximum(shifts, np.abs(compute(*moved) - value))
    except np.linalg.LinAlgError:
        return shifts + np.inf
    return shifts


def is_steady(values: Array, shifts: Array) -> Array:
    """Which of these relative sizes are in the data, given their `movement`, and not rounding."""
    # A tiny value must be the steadier, since the data itself is often rounded.
    return shifts < np.where(values < TINY_VALUE, *STEADY_SHIFTS) * values
