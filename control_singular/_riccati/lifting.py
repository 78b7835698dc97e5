"""From the solution of the regular core back to the whole system, stage by stage."""

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._linalg.square_root import condition, propagate, triangular
from .._systems.staircase import Stage, Staircase
from .._systems.system import System
from .gains import innovation_gain


class Lifted(NamedTuple):
    """The solution for the whole scaled system: P, and K and root of its outer factor."""

    P: Array
    K: Array
    root: Array


class Update(NamedTuple):
    """The gains of one discrete filter step, in the staircase basis.

    The states that the first stage leaves form a smaller system, whose predictor gain is
    `reduced`. `filtered` corrects them, and `predicted` the whole next state, for the innovation
    of the noisy outputs. `remaining` is a factor of their covariance after that.
    """

    reduced: Array
    filtered: Array
    predicted: Array
    remaining: Array


def lift_continuous(staircase: Staircase, P: Array, K: Array, root: Array) -> Lifted:
    """Revealed states have no error, and the innovations of their derivatives drive them."""
    for stage in reversed(staircase.stages):
        noisy = len(stage.kept)
        K, root = np.concatenate([root[noisy:], K]), stage.kept.T @ root[:noisy]
    if staircase.basis is not None:
        span = staircase.basis[:, len(K) - len(P) :]
        P = span @ P @ span.T
    return Lifted(P, staircase.restore(K), root)


def lift_factors(stages: list[Stage], systems: list[System], F: Array) -> tuple[Array, Array]:
    """Factors of the predictor's covariance before and after the first stage, from the core's.

    Each stage delays what is known by one sample, which one square-root filter step undoes.
    """
    after = F
    for stage, (A, B, C, D, _) in zip(stages[::-1], systems[len(stages) - 1 :: -1], strict=True):
        after, known = F, len(stage.reveal)
        if known:
            noisy = propagate(stage.kept @ C[:, known:], stage.kept @ D, F)
            F = condition(propagate(A[:, known:], B, F), noisy)[1]
            if F.shape[1] > 2 * len(F):  # until then, carrying the columns is cheaper
                F = triangular(F)
    return F, after


def outer_factor(system: System, F: Array, rank: int) -> System:
    """(A, K, C, root): the innovations model of a discrete system whose P is F F'."""
    A, B, C, D, _ = system
    outputs = propagate(C, D, F)
    if rank == len(C):
        directions = np.linalg.qr(outputs.T)[0]
    else:
        directions = np.linalg.svd(outputs, full_matrices=False)[2][:rank].T
    K = A @ (F @ directions[: F.shape[1]]) + B @ directions[F.shape[1] :]
    return System(A, K, C, outputs @ directions, True)


def update_gains(staircase: Staircase, systems: list[System], F: Array) -> Update:
    """The gains of a filter step, given the factor F for the states that the first stage leaves."""
    (A, B, _, _, _), reduced = systems[:2]
    known, noisy = len(staircase.stages[0].reveal), len(staircase.stages[0].kept)
    innovation = propagate(reduced.C[:noisy], reduced.D[:noisy], F)
    now = np.concatenate([F, np.zeros((len(F), B.shape[1]))], axis=1)
    gains, left = condition(np.concatenate([now, propagate(A[:, known:], B, F)]), innovation)
    filtered, predicted, remaining = gains[: len(F)], gains[len(F) :], left[: len(F)]
    if not known:
        return Update(predicted, filtered, predicted, remaining)
    gain = innovation_gain(outer_factor(reduced, F, len(staircase.core.D)))
    return Update(gain, filtered, predicted, remaining)


def full_gains(staircase: Staircase, system: System, update: Update) -> tuple[Array, Array]:
    """The predictor and filter gains of `system`, which is in the staircase basis.

    The exact outputs are used first, and the noisy ones for what is then still unknown.
    """
    kept, reveal, _ = staircase.stages[0]
    exact = np.concatenate([reveal, update.reduced[:, len(kept) :] @ reveal])
    innovation = kept - kept @ system.C @ exact
    L = system.A @ exact + update.predicted @ innovation
    exact[len(reveal) :] += update.filtered @ innovation
    return staircase.restore(L), staircase.restore(exact)
