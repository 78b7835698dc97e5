"""Units, in powers of two, in which rank decisions do not depend on the user's units."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._linalg.arrays import Array, frobenius, largest, power_of_two, solve
from .._linalg.lyapunov import balancing_units
from .._linalg.tolerances import (
    NEGLIGIBLE_COUPLING,
    NEWTON_STEPS,
    OVERFLOWING,
    ROUNDING_IN_DATA,
    SAFE_AMPLIFICATION,
    SLOWEST_RATE,
)
from .system import System

# Entries within this range lose nothing that other units would save.
EVEN_RANGE = (2.0**-10, 2.0**4)
# The weight, in the fit of units, of entries that should only settle what the others leave open.
FAINT_WEIGHT = 1e-3
# Where the data leaves the fit open, these weights keep the given rate first, then the given units.
RATE_RIDGE, UNITS_RIDGE = 1e-4, 1e-9
# Tolerances that are relative to the fastest mode still resolve dynamics this much slower.
STIFF_RATE = 1e-6


class Units(NamedTuple):
    """x = states * (scaled x), y = outputs * (scaled y) and s = rate * (scaled s).

    The noise keeps unit variance: its level is absorbed by the states and outputs.
    `rate` is 1 in discrete time.
    """

    states: Array
    outputs: Array
    rate: float

    def apply(self, system: System) -> System:
        """The system in these units. Powers of two make this exact."""
        rows, outputs = (self.rate * self.states)[:, None], self.outputs[:, None]
        A, B, C, D, discrete = system
        return System(
            A * self.states / rows, B / rows, C * self.states / outputs, D / outputs, discrete
        )

    def covariance(self, scaled: Array) -> Array:
        """A state covariance of the scaled system, in the user's units."""
        return scaled * (self.rate * self.states) * self.states[:, None]

    def gain(self, scaled: Array) -> Array:
        """An output injection gain of the scaled system, in the user's units."""
        return scaled * (self.rate * self.states)[:, None] / self.outputs


def choose_units(system: System, *, fit_states: bool = True) -> Units:
    """Units in which A's couplings are alike, and B and each row of [C D] peak near 1.

    With ``fit_states=False`` the states keep their sizes relative to each other.
    """
    A, B, C, D, discrete = system
    # Noise may be rotated freely, so only the size of each row of B and D matters.
    sizes = entry_sizes(A, C, np.abs(np.concatenate([B, D])).max(axis=1, initial=0.0))
    n, states = len(A), np.ones(len(A))
    if fit_states and n > 1 and not evenly_sized(sizes, EVEN_RANGE[1]):
        states = np.exp2(np.rint(np.clip(_fit_states(sizes, discrete), -200, 200)))
        sizes[:, :n] *= states
        sizes[:n] /= states[:, None]
    rate = 1.0 if discrete else float(power_of_two(largest(sizes[:n, :n])))
    level = power_of_two(largest(sizes[:n, n:]) / rate)
    sizes[n:, :n] *= level
    return Units(states * level, power_of_two(sizes[n:].max(axis=1)), rate)


def resolution(scaled: System) -> float:
    """The factor, up to 1, by which tolerances must shrink to see the slow part of a stiff system.

    Scaling takes the unit of time from the fastest mode, beside which the others may be tiny.
    """
    sizes = np.abs(scaled.A)
    sizes = sizes[sizes > ROUNDING_IN_DATA]
    if scaled.discrete or not sizes.size or sizes.min() >= STIFF_RATE:
        return 1.0
    return float(np.clip(np.median(sizes) / STIFF_RATE, 1 / SAFE_AMPLIFICATION, 1.0))


def entry_sizes(A: Array, C: Array, levels: Array) -> Array:
    """The magnitudes of [A; C], with the `levels` of the noise in each row as a last column."""
    n = len(A)
    sizes = np.empty((len(levels), n + 1))
    sizes[:n, :n], sizes[n:, :n], sizes[:, n] = A, C, levels
    return np.abs(sizes, out=sizes)


def evenly_sized(sizes: Array, most: float) -> bool:
    """Whether the user's units are already as good as a fit would make them."""
    if sizes.size and sizes.item(sizes.argmax()) >= most:  # a third of the overhead of max
        return False
    # Some entries of a dense matrix are small by chance, but few of any row or column.
    small, few = sizes <= EVEN_RANGE[0], len(sizes.T) / 3
    if len(entries := sizes[small]) < few or not frobenius(entries):
        return True
    return bool(max(small.sum(axis=0).max(), small.sum(axis=1).max()) < few)


def _fit_states(sizes: Array, discrete: bool) -> Array:
    """Binary logarithms of state units that bring the nonzero `sizes` closest together."""
    n = sizes.shape[1] - 1
    sizes = sizes.copy()
    if discrete:
        # How fast a state forgets is what its couplings are to be compared with.
        np.fill_diagonal(sizes[:n], np.abs(1 - sizes.diagonal()[:n]))
    present = sizes > 0
    logs = np.log2(sizes, out=np.zeros_like(sizes), where=present)
    suspect = np.zeros_like(present)
    for part in np.s_[:n, :n], np.s_[n:, :n], np.s_[:n, n], np.s_[n:, n]:
        suspect[part] = sizes[part] < ROUNDING_IN_DATA * largest(sizes[part])
    weights = present.astype(float)
    if (present & suspect).any():
        # Rounding may outnumber the data, as in ct.ss of a moving average. It must not outvote it.
        spare = present & suspect & _related(present & ~suspect)
        weights[spare] *= FAINT_WEIGHT / max(1, int(spare.sum()))
    for _ in range(4):
        units, rate, misfit = _weighted_fit(logs, weights, discrete)
        # Rounding is tiny as given, and no choice of units brings it in line. Other small entries
        # count less and less, because it is the large ones that hide things.
        present &= ~(suspect & (misfit < -6))
        if not discrete:
            # No units change a state's own pole, so a fast one must not distort the others.
            np.fill_diagonal(misfit[:n], -np.abs(misfit.diagonal()[:n]))
        previous, weights = weights, present / np.maximum(1, -misfit / 4) ** 2
        if np.abs(weights - previous).sum() <= FAINT_WEIGHT * weights.sum():
            break
    return _balanced(sizes * present, units, rate) if discrete else units


def _balanced(sizes: Array, units: Array, rate: float) -> Array:
    """The logarithms `units`, changed so that as much enters each state as leaves it.

    Sampling fills A and B with many tiny products of the true couplings, which mislead a fit of
    all entries. Balancing heeds the large ones. It minimizes the sum of the squares in A and B
    and of the logarithms of those in each row of [C D], by Newton's method in x = log(units**2),
    in which that sum is convex. A state that no noise reaches, or no output sees, gets a small
    flow instead, at the typical `rate`.
    """
    n = len(units)
    undriven = ~_reached(sizes[:n, :n] > 0, sizes[:n, n] > 0)
    # An output that nothing reaches would draw a flow that nothing supplies.
    live = sizes[n:][sizes[n:, np.append(~undriven, True)].any(axis=1)]
    unseen = ~_reached(sizes[:n, :n].T > 0, live[:, :n].sum(axis=0) > 0)
    with np.errstate(divide="ignore"):
        logs, outputs = 2 * np.log(sizes[:n]), 2 * np.log(live)
    np.fill_diagonal(logs, -np.inf)
    x, flow = np.append(units * np.log(4), 0.0), rate**2 / (4 * n)  # the noise's unit is last
    if not undriven.all():
        x[:n] += (logs[:, n] - x[:n]).max()
    for _ in range(NEWTON_STEPS):
        squares = np.exp(np.minimum(logs + x - x[:n, None], np.log(OVERFLOWING)))
        shares = np.exp(outputs + x - (outputs + x).max(axis=1, keepdims=True))
        shares = shares[:, :n] / shares.sum(axis=1, keepdims=True)
        inflow = squares.sum(axis=1) + flow * undriven
        outflow = squares[:, :n].sum(axis=0) + shares.sum(axis=0) + flow * unseen
        hessian = np.diag((inflow + outflow) * (1 + NEGLIGIBLE_COUPLING) + OVERFLOWING**-2)
        hessian -= squares[:, :n] + squares[:, :n].T + shares.T @ shares
        step = solve(hessian, inflow - outflow)
        # Along a line of delays the units may move far, while no entry changes by much.
        moves = np.append(step, 0.0)
        rows = np.append(step, shares @ step)
        change = largest((moves - rows[:, None])[np.isfinite(np.vstack([logs, outputs]))])
        x[:n] += step / max(1.0, change / 2)
        if change < np.log(2) / 2:  # the units are rounded to powers of two anyway
            break
    return x[:n] / np.log(4)


def _reached(links: Array, start: Array) -> Array:
    """The nodes that a chain of `links`, from column to row, reaches from those at the `start`."""
    reached = new = start
    while new.any():
        new = links[:, new].any(axis=1) & ~reached
        reached = reached | new
    return reached


def _related(entries: Array) -> Array:
    """Where the units of a row and of a column are tied to each other by a chain of `entries`."""
    nodes, n = entries.shape[0], entries.shape[1] - 1
    columns = np.r_[:n, nodes]
    links = np.zeros((nodes + 1, nodes + 1), bool)
    links[:nodes, columns] = entries
    groups = connected_components(links, directed=False)[1]
    return groups[:nodes, None] == groups[columns]


def _weighted_fit(logs: Array, weights: Array, discrete: bool) -> tuple[Array, float, Array]:
    """Least squares for logs[i, j] + unit[j] - unit[i] - (rate, if i is a state) = 0.

    The unknowns are ordered as states, outputs, rate; the noise (last column) has unit 0.
    """
    nodes, n = logs.shape[0], logs.shape[1] - 1
    weighted = weights * logs
    row_weight, column_weight = weights.sum(axis=1), weights[:, :n].sum(axis=0)
    normal, right = np.zeros((nodes + 1, nodes + 1)), np.zeros(nodes + 1)
    normal[:nodes, :n] = -weights[:, :n]
    normal[nodes, :n] = row_weight[:n] - weights[:n, :n].sum(axis=0)
    normal += normal.T.copy()
    # The ridges settle what the data leaves open.
    diagonal = np.append(row_weight + UNITS_RIDGE, row_weight[:n].sum() + RATE_RIDGE)
    diagonal[:n] += column_weight
    normal[range(nodes + 1), range(nodes + 1)] += diagonal
    right[:nodes] = weighted.sum(axis=1)
    right[nodes] = right[:n].sum()
    right[:n] -= weighted[:, :n].sum(axis=0)
    fit = np.linalg.solve(normal, right)
    if discrete and not np.log2(SLOWEST_RATE) <= fit[nodes] <= 0:
        # Nothing in discrete time is faster than one sample.
        fit[nodes] = np.clip(fit[nodes], np.log2(SLOWEST_RATE), 0)
        fit[:nodes] = np.linalg.solve(
            normal[:nodes, :nodes], right[:nodes] - normal[:nodes, nodes] * fit[nodes]
        )
    misfit = logs - fit[:nodes, None]
    misfit[:, :n] += fit[:n]
    misfit[:n] -= fit[nodes]
    return fit[:n], float(np.exp2(fit[nodes])), misfit


def state_units(system: System) -> Array:
    """Powers of two that even out the couplings, whatever the units of inputs and outputs."""
    A, B, C, D, discrete = system
    n, m = B.shape
    if n < 2:
        return np.ones(n)
    # As constant states, the inputs each get a unit of their own in the fit. A discrete system is
    # fitted by its increments, so that its poles stay insensitive.
    joined = System(
        np.block([[A - discrete * np.eye(n), B], [np.zeros((m, n + m))]]),
        np.zeros((n + m, 0)),
        np.hstack([C, np.zeros_like(D)]),
        np.zeros((len(C), 0)),
        False,
    )
    states = choose_units(joined).states[:n]
    if not discrete:
        return states
    # Sampling fills A with tiny products of the true couplings, which mislead the fit.
    return states * balancing_units(A * states / states[:, None], True)


def in_state_units(system: System, states: Array) -> System:
    """The same transfer matrix, realized with the state x / `states`."""
    rows = states[:, None]
    return system.replace(A=system.A * states / rows, B=system.B / rows, C=system.C * states)
