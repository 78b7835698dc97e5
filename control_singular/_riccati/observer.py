"""The optimal filter as a system of reduced order, driven by y, u and, if need be, derivatives.

Every signal that the filter can know is a polynomial in s (or z) times [y; u], held as an
array indexed (power, row, column). Each stage of the staircase raises the degree by one, and a
last polynomial division by (sI - F) moves one degree into the filter's state (Hippe, 2011).
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._linalg.arrays import Array, largest
from .._linalg.rank import RankDecisions
from .._linalg.tolerances import SAFE_CONDITION
from .._systems.staircase import Stage, Staircase, deflate
from .._systems.system import System
from .gains import innovation_gain
from .solution import Solution

# A filter whose coefficients for a derivative are this far below its others does not use it.
UNUSED_DERIVATIVE = 1e-12


class Observer(NamedTuple):
    """A filter from [y; u; derivatives] to the estimate of x, in the caller's units.

    `derivatives` lists the further inputs as (position in [y; u], order). In a noise-free
    run the filter's state equals ``state_map @ x``, if it needs no derivatives. `scaled` is the
    filter from y alone, and `scaled_state_map` its map, for the scaled plant.
    """

    system: System
    derivatives: list[tuple[int, int]]
    state_map: Array
    predicted: bool
    scaled: System
    scaled_state_map: Array


class _Knowledge(NamedTuple):
    """The unknown states x obey x' = A x + B w + forcing and measured = C x + D w.

    The plant's state is ``known + basis @ x``.
    """

    system: System
    forcing: Array
    measured: Array
    known: Array
    basis: Array


def observer(solution: Solution, Bu: Array, Du: Array, predicted: bool, tol: float) -> Observer:
    """The filter for a plant whose known inputs enter through `Bu` and `Du`."""
    units, (m, q), n = solution.units, Du.shape, len(Bu)
    Bu, Du = Bu / (units.rate * units.states[:, None]), Du / units.outputs[:, None]
    start = _Knowledge(
        solution.scaled if solution.scaled.discrete else solution.scaled_outer,
        forcing=np.concatenate([np.zeros((n, m)), Bu], axis=1)[None],
        measured=np.concatenate([np.eye(m), -Du], axis=1)[None],
        known=np.zeros((1, n, m + q)),
        basis=np.eye(n),
    )
    if predicted:
        end, gain = start, solution.scaled_gains[0]
    elif solution.scaled.discrete:
        end, gain = _peel(start, solution.staircase, 1), solution.update.reduced
    else:
        end = _peel_continuous(start, solution, tol)
        gain = innovation_gain(end.system)
    F = end.system.A - gain @ end.system.C
    readout, direct = end.basis, end.known
    if solution.scaled.discrete and not predicted:
        noisy = solution.update.filtered.shape[1]
        correction = end.basis @ solution.update.filtered
        readout = readout - correction @ end.system.C[:noisy]
        direct = direct + correction @ end.measured[:, :noisy]
    quotient, G = _divide(end.forcing + gain @ end.measured, F)
    direct = direct + readout @ quotient
    state_map = end.basis.T - quotient[0, :, :m] @ solution.scaled.C
    whole = System(F, G, readout, direct, solution.scaled.discrete)
    from_outputs = whole.replace(B=G[:, :m], D=direct[0, :, :m])
    return Observer(*_in_units(solution, whole, state_map), predicted, from_outputs, state_map)


def _peel(knowledge: _Knowledge, staircase: Staircase, stages: int) -> _Knowledge:
    """Go through the first `stages` of a staircase of `knowledge.system`."""
    system, forcing, measured, known, basis = knowledge
    if staircase.basis is not None:
        system, basis = system.project(staircase.basis), basis @ staircase.basis
        forcing = staircase.basis.T @ forcing
    for stage in staircase.stages[:stages]:
        (A, _, C, _, _), k = system, len(stage.reveal)
        forcing, measured, known = (_raised(part) for part in (forcing, measured, known))
        revealed = stage.reveal @ measured
        advanced = np.roll(revealed, 1, axis=0) - A[:k, :k] @ revealed - forcing[:, :k]
        measured = np.concatenate([stage.kept @ (measured - C[:, :k] @ revealed), advanced], axis=1)
        forcing, known = forcing[:, k:] + A[k:, :k] @ revealed, known + basis[:, :k] @ revealed
        system, basis = stage.reduce(system), basis[:, k:]
    return _Knowledge(system, forcing, measured, known, basis)


def _peel_continuous(start: _Knowledge, solution: Solution, tol: float) -> _Knowledge:
    """Go on until every innovation shows in the outputs, differentiating no more than needed."""
    staircase, rank, m = solution.staircase, solution.rank, len(start.system.C)
    noisy = [len(stage.kept) for stage in staircase.stages]
    depth = noisy.index(rank)
    if depth <= 1 or rank == m:
        return _peel(start, staircase, max(depth, 1))
    # Sensors beyond the normal rank add no innovation, so they need no derivative. They are
    # carried along, and then reveal what they can and help to stabilize.
    order = _sensors_by_need(staircase, m)
    A, K, C, root, _ = start.system
    active = System(A, K, C[order[-rank:]], root[order[-rank:]], False)
    ranks = [number for count in noisy[: depth + 1] for number in (count, rank - count)]
    chain = deflate(active, RankDecisions(tol), ranks)
    stages = [
        Stage(
            scipy.linalg.block_diag(np.eye(m - rank), kept),
            np.pad(reveal, ((0, 0), (m - rank, 0))),
            rest,
        )
        for kept, reveal, rest in chain.stages
    ]
    start = start._replace(
        system=System(A, K, C[order], root[order], False), measured=start.measured[:, order]
    )
    middle = _peel(start, chain._replace(stages=stages), depth)
    # Revealing a state through a weak sensor would only magnify rounding.
    needed = len(staircase.stages[0].reveal) - (len(A) - middle.system.order)
    last = deflate(middle.system, RankDecisions(1 / SAFE_CONDITION), [rank], most=1, scale=1.0)
    if last.ranks[1] < needed:
        last = deflate(middle.system, RankDecisions(tol), [rank, needed], most=1)
    return _peel(middle, last, 1)


def _sensors_by_need(staircase: Staircase, m: int) -> Array:
    """The sensors in an order whose last ones alone have the plant's structure at infinity.

    Each redundant combination, by its highest derivative, lets one sensor go.
    """
    highest, relations = np.eye(m), []
    for stage in staircase.stages:
        relations.append(stage.redundant[:, stage.redundant.shape[1] - len(highest) :] @ highest)
        highest = stage.reveal[:, stage.reveal.shape[1] - len(highest) :] @ highest
        highest = highest / (largest(highest) or 1.0)
    span = np.linalg.qr(np.concatenate(relations).T)[0]
    return scipy.linalg.qr(span.T, pivoting=True, mode="r")[1]


def _raised(polynomial: Array) -> Array:
    return np.concatenate([polynomial, np.zeros_like(polynomial[:1])])


def _divide(polynomial: Array, F: Array) -> tuple[Array, Array]:
    """Quotient and remainder in ``polynomial = (sI - F) quotient + remainder``."""
    quotient = np.zeros_like(polynomial)
    for power in range(len(polynomial) - 1, 0, -1):
        quotient[power - 1] = polynomial[power] + F @ quotient[power]
    return quotient, polynomial[0] + F @ quotient[0]


def _in_units(
    solution: Solution, scaled: System, state_map: Array
) -> tuple[System, list[tuple[int, int]], Array]:
    """Undo the scaling, and give each derivative that the polynomial `scaled.D` uses an input."""
    F, G, readout, direct, discrete = scaled
    states, outputs, rate = solution.units
    m = len(outputs)
    sizes = np.abs(direct).max(axis=1, initial=0.0)
    # A known input has no scale of its own, so compare it with how strongly it enters.
    reference = np.maximum(sizes.max(axis=0), np.abs(G).max(axis=0, initial=0.0))
    reference[:m] = largest(sizes[:, :m])
    used = sizes > UNUSED_DERIVATIVE * reference
    used[-1] = used[0] = False
    derivatives = [(int(i), int(order)) for i, order in np.argwhere(used.T)]
    per_unit = np.concatenate([1 / outputs, np.ones(G.shape[1] - m)])
    direct = direct * per_unit
    extra = [direct[order, :, i : i + 1] / rate**order for i, order in derivatives]
    B = np.pad(rate * G * per_unit, ((0, 0), (0, len(extra))))
    D = states[:, None] * np.concatenate([direct[0], *extra], axis=1)
    C = states[:, None] * readout
    F, state_map = rate * F, state_map / states
    if len(F) == len(states):
        # No state was removed, so the filter's states can be the plant's.
        column = states[:, None]
        F, B, C, state_map = column * F / states, column * B, C / states, np.eye(len(F))
    return System(F, B, C, D, discrete), derivatives, state_map
