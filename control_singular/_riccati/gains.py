"""Optimal gains, with the part that optimality leaves free chosen for stability."""

import numpy as np

from .._linalg.arrays import Array, largest
from .._linalg.tolerances import NEGLIGIBLE_COUPLING, ROUNDING
from .._systems.system import System
from .regular import stabilizing_gain


def innovation_gain(outer: System) -> Array:
    """A stabilizing L with L root = K, for the model `outer` = (A, K, C, root).

    `root` has full column rank. Combinations of the outputs orthogonal to it have no
    innovation, so any gain on them is optimal; the pseudo-inverse's zero need not stabilize.
    """
    A, K, C, root, discrete = outer
    m, r = root.shape
    if m == r:
        return np.linalg.solve(root.T, K.T).T
    rotation, triangle = np.linalg.qr(root, mode="complete")
    L = np.linalg.solve(triangle[:r].T, K.T).T @ rotation[:, :r].T
    silent = rotation[:, r:].T
    return L + stabilize(A - L @ C, silent @ C, discrete, max(1.0, largest(C))) @ silent


def stabilize(A: Array, C: Array, discrete: bool, scale: float | None = None) -> Array:
    """K that makes stable every mode of A - K C that C sees, and leaves stable modes alone.

    The data should be scaled. Entries of C far below `scale` are taken for rounding.
    """
    scale = largest(C) if scale is None else scale
    if not C.size or not scale:
        return np.zeros(C.T.shape)
    negligible = max(NEGLIGIBLE_COUPLING, 5 * ROUNDING * largest(A))
    return stabilizing_gain(A, C / scale, discrete, negligible) / scale
