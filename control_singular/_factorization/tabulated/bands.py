"""The frequency axis of a table, and the power of the table and of a fit in bands along it.

A fit that passes through every value of a table can still have a narrow peak between two of them,
and with it any variance. So the fit is integrated on nodes that crowd around its poles.
"""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._linalg.arrays import EPS, Array
from ..._systems.system import System

# The centres of the bands lie so many values apart: the width of a Blackman window's main lobe.
BAND_BINS = 6
# The power around a band may be off by this share for nothing, so that an ordinary fit is left
# alone. Beyond it, an error of 1 / BAND_WEIGHT costs as much as a factor e at one frequency.
BAND_SLACK, BAND_WEIGHT = 0.02, 25.0
# The nodes around a narrow peak reach so many steps of the table to each side.
PEAK_REACH = 4


class Axis(NamedTuple):
    """The frequencies `omega` of a table, and the variable in which it is fitted.

    That variable is a ratio `sine / cosine`. In discrete time it is tan(omega dt / 2), which the
    bilinear map turns into a problem in continuous time, with the Nyquist frequency at infinity.
    """

    omega: Array
    dt: float

    @property
    def unit(self) -> float:
        """The middle of the band, on a logarithmic axis."""
        return float(np.sqrt(self.omega[self.omega > 0][0]) * np.sqrt(self.omega[-1]))

    def warped(self, omega: Array) -> tuple[Array, Array]:
        """The sine and the cosine of these frequencies."""
        return half_angles(omega * self.dt) if self.dt else (omega / self.unit, np.ones(len(omega)))

    def rates(self, poles: Array) -> Array:
        """Poles in the fit's variable, as values of s."""
        if not self.dt:
            return self.unit * poles
        return np.log(np.where(poles == -1, EPS, 1 + poles) / (1 - poles) + 0j) / self.dt

    def unwarped(self, system: System) -> System:
        """A filter in the user's unit of frequency, or mapped by s = (z - 1) / (z + 1)."""
        A, B, C, D, _ = system
        if not self.dt:
            return System(self.unit * A, np.sqrt(self.unit) * B, np.sqrt(self.unit) * C, D, False)
        inverse = np.linalg.inv(np.eye(len(A)) - A.T).T
        B = inverse @ B
        return System(2 * inverse - np.eye(len(A)), 2 * B, C @ inverse, D + C @ B, True)


def half_angles(angles: Array) -> tuple[Array, Array]:
    """The sines and cosines of half the angles. Near pi, the cosine is exactly zero."""
    cosine = np.cos(angles / 2)
    return np.sin(angles / 2), np.where(cosine > 4 * np.finfo(np.float32).eps, cosine, 0.0)


def log_grid(sine: Array, cosine: Array) -> Array:
    """The logarithms of the distinct frequencies, without zero and infinity."""
    inner = (sine > 0) & (cosine > 0)
    return np.unique(np.log(sine[inner] / cosine[inner]))


class Bands:
    """Overlapping triangular bands whose weights add up to 1, and the table's `powers` in each.

    The table's `values`, and the `ceilings` of what they stand for, are (frequencies, signals).
    """

    def __init__(self, axis: Axis, omega: Array, values: Array, ceilings: Array) -> None:
        self.axis, self.omega, distinct = axis, omega, np.unique(omega)
        picks = np.linspace(0, len(distinct) - 1, len(distinct) // BAND_BINS + 2)
        self.centres = np.interp(picks, range(len(distinct)), distinct)
        self.weights = self.quadrature(np.zeros(0))[1]
        self.powers, self.ceilings = self.weights @ values, self.weights @ ceilings

    def divided(self, factor: float) -> "Bands":
        """The bands of the table over this factor."""
        other = copy(self)
        other.powers, other.ceilings = self.powers / factor, self.ceilings / factor
        return other

    def quadrature(self, rates: Array) -> tuple[Array, sparse.csr_array]:
        """Frequencies, and the weights in each band, for a spectrum whose poles are these s."""
        omega, nodes = self.omega, [self.omega]
        steps = np.diff(omega)
        for pole in rates[(rates.imag >= omega[0]) & (rates.imag <= omega[-1] * (1 + 4 * EPS))]:
            step = steps[np.clip(np.searchsorted(omega, pole.imag) - 1, 0, len(steps) - 1)]
            if (width := max(-pole.real, EPS * step)) < step:
                reach = np.arcsinh(PEAK_REACH * step / width)
                nodes.append(pole.imag + width * np.sinh(np.linspace(-reach, reach, 101)))
        omega = np.sort(np.concatenate(nodes).clip(omega[0], omega[-1]))
        lengths = np.convolve(np.r_[0, np.diff(omega), 0], [0.5, 0.5], "valid")
        places = np.interp(omega, self.centres, range(len(self.centres)))
        below = np.minimum(places.astype(int), len(self.centres) - 2)
        shares = np.r_[(below + 1 - places) * lengths, (places - below) * lengths]
        where = np.r_[below, below + 1], np.tile(np.arange(len(omega)), 2)
        return omega, sparse.csr_array((shares, where), (len(self.centres), len(omega)))

    def residuals(
        self, poles: Array, spectrum: Callable[[Array, Array], tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        """The weighted errors of a fit's power, by band and in all, and their derivatives.

        `spectrum` maps sines and cosines to the powers (frequencies, signals) and their
        derivatives (frequencies, signals, unknowns).
        """
        omega, weights = self.quadrature(self.axis.rates(poles))
        powers, slopes = spectrum(*self.axis.warped(omega))
        both = np.concatenate([powers[:, :, None], slopes], axis=2)
        both = (weights @ both.reshape(len(omega), -1)).reshape(-1, *both.shape[1:])
        both, least, most = (
            np.vstack([x, x.sum(axis=0)[None]]) for x in (both, self.powers, self.ceilings)
        )
        sizes = np.vstack([around(self.ceilings), most[-1]])
        both[:, :, 0] -= both[:, :, 0].clip(least - BAND_SLACK * sizes, most + BAND_SLACK * sizes)
        weights = BAND_WEIGHT * (both[:, :, 0] != 0) / sizes
        both = np.vstack(list(both * weights[:, :, None]))
        return both[:, 0], both[:, 1:].T


def around(powers: Array) -> Array:
    """The power of each band together with its neighbours, which may share a tone with it."""
    padded = np.pad(powers, ((1, 1), (0, 0)))
    return padded[:-2] + padded[1:-1] + padded[2:]
