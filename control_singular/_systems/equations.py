"""The general estimation problem as plain arrays, and units in which to decide its ranks."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._linalg.arrays import Array, largest, power_of_two
from .._linalg.rank import RankDecisions
from .._linalg.tolerances import ROUNDING
from .scaling import choose_units
from .system import System

# A relative change in one sample that counts as slow.
SLOW_STEP = 1 / 16
# A rank decision is close if it would change when `tol` moved by less than this factor.
CLOSE_DESCRIPTOR_RANK = 30
# A constraint is solved for a state that has no derivative in the equations, unless another's
# coefficient is this many times larger. The states that are left are then the physical ones.
ALGEBRAIC_PREFERENCE = 2.0**10


class Equations(NamedTuple):
    """G y[k] + L [u[k]; u[k+1]; ...] = E x[k+1] - F x[k] + H w[k], with w of unit variance.

    `L` holds one block of `inputs` columns for each sample of u.
    """

    E: Array
    F: Array
    G: Array
    H: Array
    L: Array
    inputs: int


class Initial(NamedTuple):
    """mu + N [u[0]; u[1]; ...] = K x[0] + M z, with z of unit variance."""

    mu: Array
    K: Array
    M: Array
    N: Array

    def joined(self, other: "Initial") -> "Initial":
        """Both sets of equations, whose noises are independent."""
        columns = max(self.N.shape[1], other.N.shape[1])
        return Initial(
            np.concatenate([self.mu, other.mu]),
            np.concatenate([self.K, other.K]),
            block_diag(self.M, other.M),
            np.concatenate([widened(self.N, columns), widened(other.N, columns)]),
        )

    def divided(self, sizes: Array) -> "Initial":
        """The same equations, each divided by its entry of `sizes`."""
        return Initial(self.mu / sizes, *(X / sizes[:, None] for X in self[1:]))


class EquationUnits(NamedTuple):
    """Powers of two: x = states * (scaled x), and likewise for y, u and each equation.

    `rate` multiplies E, as a change of the unit of time does.
    """

    equations: Array
    states: Array
    outputs: Array
    inputs: Array
    rate: float

    def apply(self, equations: Equations) -> Equations:
        """The equations in these units."""
        E, F, G, H, L, inputs = equations
        rows = self.equations[:, None]
        return Equations(
            E * self.rate * self.states / rows,
            F * self.states / rows,
            G * self.outputs / rows,
            H / rows,
            L * self.of_inputs(L) / rows,
            inputs,
        )

    def undo(self, scaled: Equations) -> Equations:
        """Combinations of scaled equations in the user's units, with [E G] peaking at 1."""
        E, F, G, H, L, inputs = scaled
        E, F, G, L = E / self.states, F / self.states, G / self.outputs, L / self.of_inputs(L)
        sizes = peaks(np.hstack([E, G]))
        rows = np.where(sizes > 0, sizes, power_of_two(peaks(F)))[:, None]
        return Equations(E / rows, F / rows, G / rows, H / rows, L / rows, inputs)

    def of_inputs(self, matrix: Array) -> Array:
        """The unit of each column of a matrix that multiplies [u[k]; u[k+1]; ...]."""
        return np.resize(self.inputs, matrix.shape[1])


def widened(matrix: Array, columns: int) -> Array:
    """`matrix` with zero columns appended, up to `columns`."""
    return np.pad(matrix, ((0, 0), (0, columns - matrix.shape[1])))


def lengthened(matrix: Array, rows: int) -> Array:
    """`matrix` with so many zero rows appended."""
    return np.pad(matrix, ((0, rows), (0, 0)))


def advanced(matrix: Array, inputs: int) -> Array:
    """Coefficients of [u[k]; u[k+1]; ...] for the same expression one sample later."""
    return np.pad(matrix, ((0, 0), (inputs, 0)))


def trimmed(inputs: int, *matrices: Array) -> list[Array]:
    """Coefficients of [u[k]; u[k+1]; ...], all cut or widened to the last sample in use."""
    last = max(np.flatnonzero(matrix.any(axis=0)).max(initial=0) for matrix in matrices)
    columns = inputs * (int(last) // max(inputs, 1) + 1)
    return [widened(matrix[:, :columns], columns) for matrix in matrices]


def by_sample(matrix: Array, inputs: int) -> Array:
    """Coefficients of [u[k]; u[k+1]; ...] as (samples, rows, inputs)."""
    samples = matrix.shape[1] // inputs if inputs else 1
    return matrix.reshape(len(matrix), samples, inputs).transpose(1, 0, 2)


def choose_scales(equations: Equations, *, fit_rate: bool = False) -> EquationUnits:
    """Units in which the entries of E and F are alike, and every row and column peaks near 1."""
    E, F, G, H, L, inputs = equations
    noise = peaks(H)[:, None]
    known = np.abs(by_sample(L, inputs)).max(axis=0, initial=0.0)
    others = np.hstack([G, known])
    states, rate = _fit(E, F, others, noise, fit_rate)
    change = np.abs(F - E)
    if not fit_rate and (change < SLOW_STEP * np.abs(F)).any():
        # Under fast sampling all couplings are weak, and none must take the others' weakness.
        slow, speed = _fit(E, change * (change > ROUNDING * np.abs(F)), others, noise, True)
        states = slow if speed < SLOW_STEP else states
    pencil = np.maximum(rate * np.abs(E), np.abs(F))
    sizes = peaks(pencil * states)
    empty, rows = sizes == 0, power_of_two(sizes)
    states = states / power_of_two(peaks((pencil * states / rows[:, None]).T))
    # Noise in the dynamics may become part of the state, so that is the noise to bring near 1.
    relative = noise[~empty, 0] / rows[~empty]
    level = power_of_two(largest(relative[~G[~empty].any(axis=1)]) or largest(relative))
    rows, states = rows * level, states * level
    outputs = 1 / power_of_two(peaks((G / rows[:, None]).T))
    input_units = 1 / power_of_two(peaks((known / rows[:, None]).T))
    rest = peaks(G[empty] * outputs)
    rows[empty] = power_of_two(np.where(rest > 0, rest, noise[empty, 0]))
    return EquationUnits(rows, states, outputs, input_units, rate)


def scaled_pencil(E: Array, system: System) -> tuple[Equations, EquationUnits]:
    """The state equation of a descriptor system in fitted units, and those units."""
    A, B = system.A, system.B
    equations = Equations(E, A, A[:, :0], A[:, :0], B, B.shape[1])
    scales = choose_scales(equations, fit_rate=not system.discrete)
    return scales.apply(equations), scales


def rank_doubts(decisions: RankDecisions) -> list[str]:
    """A warning, if a slightly different tolerance would have found another structure."""
    if decisions.gap >= CLOSE_DESCRIPTOR_RANK:
        return []
    return [
        "It was a close call which equations are algebraic, or which inputs the sensors see: the "
        f"answer changes if tol={decisions.tol:.1e} moves by a factor of {decisions.gap:.2g}. "
        "Make the small entries of the model exactly zero, or pass another tol and compare."
    ]


def peaks(matrix: Array) -> Array:
    """The largest magnitude in each row."""
    return np.abs(matrix).max(axis=1, initial=0.0)


def _fit(E: Array, F: Array, others: Array, noise: Array, fit_rate: bool) -> tuple[Array, float]:
    """Units of the states and of time, as `choose_units` fits them to an ordinary system.

    The equations are its outputs. Its states are x, the `others` that the equations hold, and
    with `fit_rate` also x'.
    """
    n, size = E.shape[1], power_of_two(largest(F))
    # The fit takes what is tiny beside the rest for rounding, so the blocks start out alike.
    rate = size / power_of_two(largest(E)) if fit_rate else 1.0
    others = others * size / power_of_two(peaks(others.T))
    C = np.hstack([F, others, rate * E] if fit_rate else [np.maximum(abs(E), abs(F)), others])
    order = C.shape[1]
    A = np.eye(order, k=order - n) if fit_rate else np.zeros((order, order))
    units = choose_units(System(A, np.zeros((order, 1)), C, noise, False)).states
    rates = np.log2(units[order - n :] / units[:n]) if fit_rate and n else 0
    return units[:n], float(rate * np.exp2(np.rint(np.median(rates))))
