"""Values of a transfer matrix, with their sensitivity to rounding."""

from typing import NamedTuple, Protocol

import numpy as np

from .._linalg.arrays import Array, largest, power_of_two
from .._linalg.lyapunov import balancing_units
from .._linalg.slicot import call
from .._linalg.sylvester import complex_schur
from .._linalg.tolerances import ROUNDING
from .system import System

# In the error of a response, that of A counts this much. At full weight it would hide the slow part
# of a stiff model.
DYNAMICS_ERROR_WEIGHT = 1e-3


class Response(Protocol):
    """A transfer matrix that can be evaluated, in whatever form it was given."""

    def __call__(self, points: Array, /) -> tuple[Array, Array]:
        """The values as (points, outputs, inputs), and how far a unit relative error moves them."""


def on_boundary(frequencies: Array, discrete: bool) -> Array:
    """The points jw, or exp(jw)."""
    return np.exp(1j * frequencies) if discrete else 1j * frequencies


def frequency_of(points: Array, discrete: bool) -> Array:
    """The signed frequencies, per sample if discrete, at which the boundary is closest to these."""
    return np.angle(points) if discrete else np.imag(points)


def nearest_on_boundary(points: Array, discrete: bool) -> Array:
    """The points of the boundary that are closest to these."""
    return on_boundary(frequency_of(points, discrete), discrete)


def telling_frequencies(poles: Array, discrete: bool, count: int = 24) -> Array:
    """Frequencies, per sample if discrete, that span the dynamics and hit the resonances."""
    poles = np.log(poles[poles != 0].astype(complex)) if discrete else poles[poles != 0]
    corners = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
    low, high = corners.min() / 7, corners.max() * 7
    if discrete:
        grid = np.r_[np.geomspace(min(low, 0.1), 3, count // 2), np.linspace(0, np.pi, count // 2)]
    else:
        grid = np.r_[0.0, np.geomspace(low, high, count)]
    return np.unique(np.r_[grid, np.abs(poles.imag)])


def probe_points(poles: Array, discrete: bool) -> Array:
    """Points in the unstable region, one for each octave of speed that holds a pole.

    In discrete time some more lie close to the circle, where the end of a long delay line shows.
    """
    speeds = np.abs(poles - 1 if discrete else poles)
    fastest = 1.0 if discrete else largest(speeds) or 1.0
    speeds = np.r_[speeds[speeds > ROUNDING * fastest], fastest]
    points = np.unique(power_of_two(speeds)) * (0.31 + 0.83j)
    if not discrete:
        return points
    return np.exp(np.r_[points[np.abs(points) < 3], 0.01 + 1j * np.array([0.3, 1.3, 2.1, 2.9])])


class SchurResponse:
    """The `Response` of a system, for errors relative to each entry, at O(n^2) for each point.

    The Schur form alone loses the small values of a stiff or lightly damped model. Refinement
    against the given matrices brings them back. At a pole the values are not finite.
    """

    def __init__(self, system: System) -> None:
        A, B, C, D, discrete = self._given = system
        self._T = self._Z = np.zeros((0, 0))
        self._units = np.ones((len(A), 1))
        if len(A):
            self._units = units = balancing_units(A, discrete=False)[:, None]
            A, B, C = A * units.T / units, B / units, C * units.T
            self._T, self._Z = complex_schur(A)
        self._system = System(A, B, C, D, discrete)
        self.poles = self._T.diagonal().astype(complex)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        A, B, C, D, _ = self._system
        with np.errstate(all="ignore"):
            right, left = self._states(points, 2), np.abs(self._costates(points))
            moved = np.abs(B) + np.abs(A) @ np.abs(right)
            return D + C @ right, np.abs(D) + np.abs(C) @ np.abs(right) + left.mT @ moved

    def normwise(self, points: Array) -> tuple[Array, Array]:
        """The `Response` of a computed system, in which even the zero entries are in error."""
        A, B, C, D, _ = self._given
        with np.errstate(all="ignore"):
            right, left = (
                self._states(points, 0) * self._units,
                self._costates(points) / self._units,
            )
            reached, size_B = (np.linalg.norm(M, axis=-2, keepdims=True) for M in (right, B))
            seen, size_C = (np.linalg.norm(M, axis=-1, keepdims=True) for M in (left.mT, C))
            through_A = DYNAMICS_ERROR_WEIGHT * largest(A) * reached
            return D + C @ right, np.abs(D) + size_C * reached + seen * (size_B + through_A)

    def unrefined(self, points: Array) -> Array:
        """The values from the Schur form alone, at a tenth of the cost."""
        with np.errstate(all="ignore"):
            return self._system.D + self._system.C @ self._states(points, 0)

    def _states(self, points: Array, refinements: int) -> Array:
        """inv(point I - A) B, as (points, states, inputs)."""
        A, B, T, Z = self._system.A, self._system.B, self._T, self._Z
        shifts = np.repeat(points, B.shape[1])
        X = Z @ _substituted(T, shifts, np.tile(Z.conj().T @ B, len(points)))
        for _ in range(refinements):
            residual = np.tile(B, len(points)) - shifts * X + A @ X
            X += Z @ _substituted(T, shifts, Z.conj().T @ residual)
        return X.reshape(len(A), len(points), B.shape[1]).swapaxes(0, 1)

    def _costates(self, points: Array) -> Array:
        """inv(point I - A') C', as (points, states, outputs)."""
        # The Schur form of A', with the order of the states reversed.
        C, T, Z = self._system.C, self._T.T[::-1, ::-1].copy(), self._Z.conj()[:, ::-1].copy()
        X = Z @ _substituted(T, np.repeat(points, len(C)), np.tile((C @ Z.conj()).T, len(points)))
        return X.reshape(len(T), len(points), len(C)).swapaxes(0, 1)


def _substituted(T: Array, shifts: Array, X: Array) -> Array:
    """inv(shift I - T) column, for each column and its own shift, mostly by matrix products."""
    X = X.astype(complex, copy=False)
    for end in range(len(T), 0, -16):
        start = max(0, end - 16)
        for i in reversed(range(start, end)):
            X[i] = (X[i] + T[i, i + 1 : end] @ X[i + 1 : end]) / (shifts - T[i, i])
        X[:start] += T[:start, start:end] @ X[start:end]
    return X


class Fractions(NamedTuple):
    """A transfer matrix entry by entry: arrays of polynomials, with the highest power first.

    Called, it is the `Response` of these coefficients.
    """

    numerators: Array
    denominators: Array
    discrete: bool

    @property
    def entries(self) -> list[tuple[Array, Array]]:
        """Each numerator with its denominator, row by row."""
        return list(zip(self.numerators.flat, self.denominators.flat, strict=True))

    @property
    def T(self) -> "Fractions":
        """The transpose."""
        return Fractions(self.numerators.T, self.denominators.T, self.discrete)

    def poles(self) -> Array:
        """The roots of all denominators."""
        return np.concatenate([np.roots(bottom) for bottom in self.denominators.flat])

    def __call__(self, points: Array) -> tuple[Array, Array]:
        values = np.empty((len(points), self.numerators.size), complex)
        errors = np.empty(values.shape)
        far = np.abs(points) > 1
        with np.errstate(all="ignore"):
            for k, (numerator, denominator) in enumerate(self.entries):
                top, top_size = polynomial_at(numerator, points)
                bottom, bottom_size = polynomial_at(denominator, points)
                power = np.where(far, points, 1) ** (len(numerator) - len(denominator))
                values[:, k] = top / bottom * power
                errors[:, k] = (top_size + np.abs(top / bottom) * bottom_size) * np.abs(
                    power / bottom
                )
        shape = (len(points), *self.numerators.shape)
        return values.reshape(shape), errors.reshape(shape)


def improper_at(improper: Array, points: Array) -> Array:
    """The sum of improper[j - 1] s^j, as (points, outputs, inputs)."""
    return np.tensordot(points[:, None] ** np.arange(1, len(improper) + 1), improper, 1)


def polynomial_at(coefficients: Array, points: Array) -> tuple[Array, Array]:
    """The values, and the size of the terms that they sum.

    Outside the unit disc both are divided by the highest power, which could overflow.
    """
    far, sizes = np.abs(points) > 1, np.abs(coefficients)
    x = np.where(far, 1 / np.where(far, points, 1), points)
    return (
        np.where(far, np.polyval(coefficients[::-1], x), np.polyval(coefficients, x)),
        np.where(far, np.polyval(sizes[::-1], np.abs(x)), np.polyval(sizes, np.abs(x))),
    )


def simulate(system: System, inputs: Array, state: Array) -> tuple[Array, Array]:
    """Outputs, as (signals, time), and final state of a discrete system."""
    A, B, C, D, _ = system
    (p, m), steps = D.shape, inputs.shape[1]
    if not len(A) or not steps:
        return D @ inputs, state
    if not m or not p:
        rows, columns = (0, int(not p)), (0, int(not m))
        B, C = np.pad(B, ((0, 0), columns)), np.pad(C, (rows, (0, 0)))
        padded = System(A, B, C, np.pad(D, (rows, columns)), True)
        outputs, state = simulate(padded, np.pad(inputs, (columns, (0, 0))), state)
        return outputs[:p], state
    final, outputs = call("tf01md", len(A), m, p, steps, A, B, C, D, inputs, state)
    return outputs, final
