"""Telling structure from rounding, by repeating a staircase on data moved by a few eps.

Rounding grows along a staircase and can pass any fixed tolerance. A singular value that is
structure stays put when the data moves in its last digits; one that is rounding does not.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._linalg.perturbation import is_steady, movement
from .._linalg.rank import RankDecisions
from .._linalg.tolerances import (
    CLEAR_VALUE,
    DEFAULT_TOL,
    ROUNDING,
    ROUNDING_IN_DATA,
    SAFE_AMPLIFICATION,
    TINY_VALUE,
)
from .staircase import Staircase, deflate
from .system import System


class Checked(NamedTuple):
    """A staircase whose rank decisions were tested on perturbed data.

    `drift` and `relative_drift` are how far the kept singular values moved. `neglected` is the
    largest dropped one that stayed put, which is thus in the data, and `neglected_noise` says
    that all such were noise levels.
    """

    staircase: Staircase
    decisions: RankDecisions
    drift: float = 0.0
    relative_drift: float = 0.0
    neglected: float = 0.0
    neglected_noise: bool = True


def checked_deflation(
    system: System, tol: float, scale: float = 0.0, injective: bool = False
) -> Checked:
    """As `deflate`, but take for zero what is no more than amplified rounding."""
    forced: list[int] = []
    while True:
        decisions = RankDecisions(tol)
        staircase = deflate(system, decisions, forced, scale=scale, injective=injective)
        kept, dropped = decisions.smallest_kept, decisions.largest_dropped
        short = len(staircase.stages) <= 2 and dropped < ROUNDING and kept > 1 / SAFE_AMPLIFICATION
        exact = not dropped and kept > CLEAR_VALUE  # as with pure delays
        if short or exact:
            return Checked(staircase, decisions)
        moved = _movements(system, staircase, tol, scale)
        for decision, (values, rank) in enumerate(
            zip(staircase.values, staircase.ranks, strict=True)
        ):
            steady = int(np.count_nonzero(is_steady(values, moved[decision])[:rank]))
            if steady < rank and (decision % 2 or not injective):
                forced = [*staircase.ranks[:decision], steady]
                break
        else:
            return _summary(staircase, decisions, moved)


def _movements(system: System, staircase: Staircase, tol: float, scale: float) -> list[Array]:
    """How far each singular value moves with the data, tried twice where once could be chance."""

    def singular_values(A: Array, B: Array, C: Array, D: Array) -> Array:
        moved = System(A, B, C, D, system.discrete)
        return np.concatenate(
            deflate(moved, RankDecisions(tol), staircase.ranks, scale=scale).values
        )

    values = np.concatenate(staircase.values)
    doubtful = ((values > ROUNDING) & (values < 100 * TINY_VALUE)).any()
    shifts = movement(singular_values, system.matrices, values, 2 if doubtful else 1)
    return np.split(shifts, np.cumsum([len(part) for part in staircase.values[:-1]]))


def _summary(staircase: Staircase, decisions: RankDecisions, moved: list[Array]) -> Checked:
    drift = relative = neglected = 0.0
    only_noise = True
    for decision, (values, rank) in enumerate(zip(staircase.values, staircase.ranks, strict=True)):
        shift = moved[decision]
        drift = max(drift, shift.max(initial=0.0))
        relative = max(relative, (shift[:rank] / values[:rank]).max(initial=0.0))
        steady = values[rank:][
            (10 * shift[rank:] < values[rank:]) & (values[rank:] > ROUNDING_IN_DATA / 2)
        ]
        if steady.size:
            neglected = max(neglected, float(steady[0]))
            only_noise &= decision % 2 == 0
    return Checked(staircase, decisions, drift, relative, neglected, only_noise)


def close_decisions(
    checked: Checked, *, ignore_dropped: bool = False, ignore_kept: bool = False
) -> Iterator[str]:
    """Warnings about rank decisions that the data does not settle."""
    tol, kept = checked.decisions.tol, checked.decisions.smallest_kept
    if checked.neglected and not ignore_dropped and tol <= DEFAULT_TOL:
        yield (
            f"a term of relative size {checked.neglected:.0e} was taken for zero, and the answer "
            f"depends on that. If it is real, pass a tol below it; if it is rounding, pass "
            f"tol={10 * tol:.0e} to confirm."
        )
    if kept < 10 * tol and not ignore_kept:
        yield (
            f"a term of relative size {kept:.0e} was kept, just above tol={tol:.0e}, and the "
            "answer depends on that. If it is rounding, pass a larger tol."
        )
