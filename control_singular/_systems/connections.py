"""Connections of systems, on plain arrays."""

import numpy as np

from .._linalg.arrays import Array
from .system import System

# An algebraic loop whose gain is this close to 1 has no solution that rounding leaves usable.
ILL_POSED_LOOP = 1e-11


def static(gain: Array, discrete: bool) -> System:
    """A system without states."""
    rows, columns = gain.shape
    return System(np.zeros((0, 0)), np.zeros((0, columns)), np.zeros((rows, 0)), gain, discrete)


def closed_loop(plant: System, controller: System) -> System:
    """`plant` with its last outputs fed through `controller` to its last inputs.

    Raises `ZeroDivisionError` if the two feedthroughs form a loop that has no solution.
    """
    (A, B, C, D, discrete), (Ak, Bk, Ck, Dk, _) = plant, controller
    z, w, n = len(D) - Dk.shape[1], D.shape[1] - len(Dk), len(A) + len(Ak)
    around = Dk @ D[z:, w:]
    gains = np.linalg.eigvals(around)
    if (np.abs(1 - gains) <= ILL_POSED_LOOP * np.abs(gains).max(initial=1.0)).any():
        raise ZeroDivisionError("the algebraic loop has no solution")
    # Each signal is a matrix that acts on [x; controller's state; w].
    rows = np.block([[A, B], [C, D]])
    free = np.hstack([rows[:, : len(A)], np.zeros((len(rows), len(Ak))), rows[:, len(A) :][:, :w]])
    u = Dk @ free[len(A) + z :]
    u[:, len(A) : n] += Ck
    u = np.linalg.solve(np.eye(len(Dk)) - around, u)
    x_next, outputs, y = np.split(free + rows[:, len(A) + w :] @ u, [len(A), len(A) + z])
    k_next = Bk @ y
    k_next[:, len(A) : n] += Ak
    states = np.vstack([x_next, k_next])
    return System(states[:, :n], states[:, n:], outputs[:, :n], outputs[:, n:], discrete)
