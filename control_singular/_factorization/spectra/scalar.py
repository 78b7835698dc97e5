"""Scalar spectra that are given by coefficients, which are factored by their roots.

This keeps what a causal part would lose: the values of a steep filter far below its peak, and the
multiplicities of zeros on the boundary.
"""

from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array, instability
from ..._linalg.tolerances import DEFAULT_TOL, FACTOR_MISFIT
from ..._models.transfer import realize_fractions
from ..._systems.response import Fractions
from ..._systems.system import System
from ..roots import COEFFICIENT_ROUNDING, coefficient_sizes, find_roots, from_roots


class ScalarFactor(NamedTuple):
    """The minimum-phase w with p = w w~, highest power first, and the `uncertainty` of `Roots`."""

    coefficients: Array
    zeros_on_boundary: int
    uncertainty: float


def mirrored(polynomial: Array) -> Array:
    """p(-s)."""
    return (polynomial.T * (-1.0) ** np.arange(len(polynomial))[::-1]).T


def scalar_factor(p: Array, discrete: bool, tol: float) -> ScalarFactor | None:
    """The factor of p or -p, whichever is nonnegative on the boundary, up to powers of z.

    None if neither is, or if the coefficients do not settle on which side the roots are.
    """
    p = np.trim_zeros(p, "fb" if discrete else "f")
    conjugate = p[::-1] if discrete else mirrored(p)
    if len(p) % 2 == 0:
        return None
    asymmetry = (np.abs(p - conjugate) / np.maximum(coefficient_sizes(p), 1e-300)).max()
    if asymmetry > max(tol, FACTOR_MISFIT):
        return None
    noise = max(tol if tol > DEFAULT_TOL else COEFFICIENT_ROUNDING, asymmetry)
    gain, boundary, others, uncertainty = find_roots((p + conjugate) / 2, discrete, noise)
    places, counts = np.unique(boundary, return_counts=True)
    zeros = np.r_[np.repeat(places, counts // 2), others[instability(others, discrete) < 0]]
    if np.isinf(uncertainty) or (counts % 2).any() or len(zeros) != len(p) // 2:
        return None
    w = from_roots(zeros)
    level = p[len(p) // 2] / (w @ w) if discrete else gain
    return ScalarFactor(np.sqrt(abs(level)) * w, len(boundary) // 2, uncertainty)


def fraction_factor(given: Fractions, phase: str, tol: float) -> tuple[System, float] | None:
    """The extremal factor of a scalar spectrum, and its uncertainty.

    None unless numerator and denominator each have a factor, and the denominator's is stable.
    """
    discrete, (entry,) = given.discrete, given.entries
    top, bottom = (scalar_factor(p, discrete, tol) for p in entry)
    if top is None or bottom is None or bottom.zeros_on_boundary:
        return None
    (top_power, top_sign), (bottom_power, bottom_sign) = (_centre(p, discrete) for p in entry)
    numerator, denominator = top.coefficients, bottom.coefficients
    if discrete:
        length = max(len(numerator), len(denominator))
        numerator, denominator = (np.pad(p, (0, length - len(p))) for p in (numerator, denominator))
    if top_power != bottom_power or top_sign != bottom_sign or len(numerator) > len(denominator):
        return None
    factor = realize_fractions(fraction(numerator, denominator, discrete))
    if phase == "maximum":
        if factor.order < len(denominator) - 1:
            return None  # a zero that cancels a pole must not be mirrored
        numerator = np.trim_zeros(numerator[::-1], "f") if discrete else mirrored(numerator)
        factor = realize_fractions(fraction(numerator, denominator, discrete))
    return factor, max(top.uncertainty, bottom.uncertainty)


def _centre(p: Array, discrete: bool) -> tuple[float, float]:
    """The power of z by which p differs from a spectrum, and the sign of that spectrum."""
    powers = np.flatnonzero(p[::-1])
    if not discrete:
        return 0, np.sign(p[-1 - powers[-1]]) * (-1) ** (powers[-1] // 2)
    middle = (powers[0] + powers[-1]) // 2
    return middle, np.sign(p[-1 - middle])


def fraction(numerator: Array, denominator: Array, discrete: bool) -> Fractions:
    """One scalar fraction."""
    parts = np.empty((2, 1, 1), object)
    parts[0, 0, 0], parts[1, 0, 0] = numerator, denominator
    return Fractions(parts[0], parts[1], discrete)


def moving_average(causal: System) -> Fractions | None:
    """The spectrum of a scalar causal part whose impulse response ends, from its lags."""
    A, G, C, D, discrete = causal
    if not discrete or D.shape != (1, 1):
        return None
    lags, state = [], G
    for _ in range(len(A)):
        lags.append((C @ state).item())
        state = A @ state
    # A response that merely underflows has no end.
    if state.any() or A.diagonal().any():
        return None
    return fraction(np.r_[lags[::-1], 2 * D.item(), lags], np.eye(1, len(A) + 1)[0], True)
