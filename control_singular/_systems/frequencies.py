"""Searches along the stability boundary: where a response peaks, or crosses a level.

The eigenvalues of a pencil say where to look, but rounding moves those of a stiff or high-gain
system. So they only join a grid that resolves every pole, and the values of the response decide.
Frequencies are per sample if the system is discrete.
"""

from functools import cached_property

import numpy as np
import scipy.linalg

from .._linalg.arrays import EPS, Array, largest, power_of_two
from .response import SchurResponse, on_boundary
from .system import System

# A response is smooth on the scale of its distance to the nearest pole. The grid takes this many
# points for each decade, and these offsets, in half-widths, around each resonance.
PER_DECADE = 8
AROUND_RESONANCE = np.array([-8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8])
# This far beyond the last pole, a response follows its asymptote.
BEYOND_POLES = 100


class BoundaryResponse:
    """The values of a balanced system at frequencies, as (frequencies, outputs, inputs)."""

    def __init__(self, system: System) -> None:
        # The poles of a system that is sampled fast crowd at 1. In z - 1 they keep their digits.
        self._shifted = system.replace(A=system.A - system.discrete * np.eye(system.order))
        self._response = SchurResponse(self._shifted)
        self._system, self.discrete = system, system.discrete

    def __call__(self, frequencies: Array) -> Array:
        return self._response(np.expm1(1j * frequencies) if self.discrete else 1j * frequencies)[0]

    def errors(self, frequencies: Array) -> Array:
        """How far a unit relative error in each entry of the matrices moves the values."""
        return self._unshifted(on_boundary(frequencies, self.discrete))[1]

    @cached_property
    def _unshifted(self) -> SchurResponse:
        return SchurResponse(self._system) if self.discrete else self._response

    def poles(self) -> Array:
        """The poles, as in continuous time."""
        return self._continuous(self._response.poles)

    def grid(self, roots: Array) -> Array:
        """Frequencies from 0 upward that resolve these poles or zeros, given as `poles` gives."""
        corners = np.abs(roots[roots != 0]) if roots.any() else np.ones(1)
        high = np.pi if self.discrete else corners.max() * BEYOND_POLES
        low = max(min(corners.min(), high), EPS**2 * high) / BEYOND_POLES
        sweep = np.geomspace(low, high, int(PER_DECADE * np.log10(high / low)) + 2)
        sharp = roots[roots.imag > np.abs(roots.real)][:, None]
        around = (sharp.imag + sharp.real * AROUND_RESONANCE).ravel()
        # A line of delays ripples, although its poles are far from the circle.
        even = np.linspace(0, np.pi, 2 * len(roots) + 16) if self.discrete else 0.0
        return np.unique(np.r_[even, sweep, around].clip(0, high))

    def level_roots(self, level: float) -> Array:
        """The zeros of level^2 - G~ G. Those on the axis are where a singular value is `level`."""
        left, right, rate = self._beside_adjoint(level)
        signals = np.arange(2 * self._system.order, len(left))
        left[signals, signals] = -1.0
        return self._roots(left, right, rate)

    def part_roots(self, sign: int, value: float) -> Array:
        """The zeros of G + sign G~ - 2 value, for a scalar G.

        On the axis, that is where the real part is `value` (sign 1), or G is real (-1 and 0).
        """
        left, right, rate = self._beside_adjoint(1.0)
        for matrix in (left, right):
            matrix[:, -2] += matrix[:, -1]
            matrix[-2] = matrix[-1] + sign * matrix[-2]
        left[-2, -2] -= 2 * value
        return self._roots(left[:-1, :-1], right[:-1, :-1], rate)

    def _beside_adjoint(self, level: float) -> tuple[Array, Array, float]:
        """The pencil, in s / rate, that takes [states; u; v] to [0; G~ v; G u] / level."""
        A, B, C, D, _ = self._shifted
        size_B, size_C = largest(B) or 1.0, largest(C) or 1.0
        even = power_of_two(np.sqrt(size_C / size_B))
        rate = float(power_of_two(max(largest(A), size_B * size_C / level)))
        B, C = B * even / np.sqrt(level * rate), C / even / np.sqrt(level * rate)
        (p, m), n, A, D = D.shape, len(A), A / rate, D / level
        left, right = np.zeros((2, 2 * n + m + p, 2 * n + m + p))
        x, q, u, v = slice(n), slice(n, 2 * n), slice(2 * n, 2 * n + m), slice(2 * n + m, None)
        left[x, x], left[x, u], left[v, x], left[v, u] = A, B, C, D
        left[q, q], left[q, v], left[u, q], left[u, v] = -A.T, -C.T, B.T, D.T
        right[: 2 * n, : 2 * n] = np.eye(2 * n)
        if self.discrete:
            right[q] -= rate * left[q]
        return left, right, rate

    def _roots(self, left: Array, right: Array, rate: float) -> Array:
        alpha, beta = scipy.linalg.eigvals(left, right, homogeneous_eigvals=True)
        finite = np.abs(beta) > EPS * np.abs(alpha)
        return self._continuous(rate * alpha[finite] / beta[finite])

    def _continuous(self, roots: Array) -> Array:
        if not self.discrete:
            return roots
        roots = roots[roots != -1]
        # The real part of NumPy's complex log1p loses the digits of a small argument.
        growth = np.maximum(2 * roots.real + np.abs(roots) ** 2, EPS - 1)
        return np.log1p(growth) / 2 + 1j * np.abs(np.angle(1 + roots))
