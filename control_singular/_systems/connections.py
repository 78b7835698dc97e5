"""Connections of systems, on plain arrays."""

import numpy as np
from scipy.linalg import block_diag

from .._linalg.arrays import Array
from .system import System

# An algebraic loop whose gain is this close to 1 has no solution that rounding leaves usable.
ILL_POSED_LOOP = 1e-11


def static(gain: Array, discrete: bool) -> System:
    """A system without states."""
    rows, columns = gain.shape
    return System(np.zeros((0, 0)), np.zeros((0, columns)), np.zeros((rows, 0)), gain, discrete)


def side_by_side(*systems: System) -> System:
    """The systems as one that has an E, with all their inputs, outputs and states in turn."""
    each = zip(*((*system.matrices, system.leading) for system in systems), strict=True)
    A, B, C, D, E = (block_diag(*matrices) for matrices in each)
    return System(A, B, C, D, systems[0].discrete, E)


def between(left: Array, system: System, right: Array) -> System:
    """The system with these gains on its outputs and its inputs."""
    return system.replace(B=system.B @ right, C=left @ system.C, D=left @ system.D @ right)


def in_series(first: System, second: System) -> System:
    """The outputs of `first` drive `second`. The result has an E."""
    both, (rows, n) = side_by_side(first, second), first.A.shape
    both.A[rows:, :n] = second.B @ first.C
    B, C = np.vstack([first.B, second.B @ first.D]), np.hstack([second.D @ first.C, second.C])
    return both.replace(B=B, C=C, D=second.D @ first.D)


def inverse(system: System) -> System:
    """The inverse of a square system, whose input is a further state. Nothing is inverted."""
    (A, B, C, D), (rows, n) = system.matrices, system.A.shape
    m = len(D)
    return System(
        np.block([[A, B], [C, D]]),
        -np.eye(rows + m, m, -rows),
        np.eye(m, n + m, n),
        np.zeros((m, m)),
        system.discrete,
        np.pad(system.leading, (0, m)),
    )


def in_feedback(forward: System, back: System, sign: float) -> System:
    """The loop u = r + sign back(y), from r to y = forward(u). It keeps u as a further state."""
    around, (p, m) = in_series(forward, back), forward.D.shape
    difference = around.replace(C=-sign * around.C, D=np.eye(m) - sign * around.D)
    C = np.hstack([forward.C, np.zeros((p, back.order)), forward.D])
    return inverse(difference).replace(C=C, D=np.zeros((p, m)))


def closed_loop(plant: System, controller: System) -> System:
    """`plant` with its last outputs fed through `controller` to its last inputs.

    Raises `ZeroDivisionError` if the two feedthroughs form a loop that has no solution.
    """
    (A, B, C, D, discrete), (Ak, Bk, Ck, Dk, _) = plant, controller
    z, w, n = len(D) - Dk.shape[1], D.shape[1] - len(Dk), len(A) + len(Ak)
    # Each signal is a matrix that acts on [x; controller's state; w].
    rows = np.block([[A, B], [C, D]])
    free = np.hstack([rows[:, : len(A)], np.zeros((len(rows), len(Ak))), rows[:, len(A) :][:, :w]])
    u = Dk @ free[len(A) + z :]
    u[:, len(A) : n] += Ck
    u = _solve_loop(Dk @ D[z:, w:], u)
    x_next, outputs, y = np.split(free + rows[:, len(A) + w :] @ u, [len(A), len(A) + z])
    k_next = Bk @ y
    k_next[:, len(A) : n] += Ak
    states = np.vstack([x_next, k_next])
    return System(states[:, :n], states[:, n:], outputs[:, :n], outputs[:, n:], discrete)


def observer_controller(estimator: System, K: Array, direct: Array | float = 0.0) -> System:
    """The controller u = -K e + direct y, for an `estimator` from [y; u] to e.

    Raises `ZeroDivisionError` if e depends on u at once, in a loop that has no solution.
    """
    A, B, C, D, discrete = estimator
    (By, Bu), (Dy, Du) = (np.split(M, [M.shape[1] - len(K)], axis=1) for M in (B, D))
    law = _solve_loop(-K @ Du, np.hstack([-K @ C, direct - K @ Dy]))
    Ck, Dk = np.split(law, [len(A)], axis=1)
    return System(A + Bu @ Ck, By + Bu @ Dk, Ck, Dk, discrete)


def with_integrators(system: System, C: Array, D: Array) -> System:
    """`system` with the integrals, or running sums, of C x + D u as further states and outputs."""
    identity = np.eye(len(C))
    return System(
        np.block([[system.A, np.zeros(C.T.shape)], [C, identity * system.discrete]]),
        np.vstack([system.B, D]),
        block_diag(system.C, identity),
        np.vstack([system.D, np.zeros(D.shape)]),
        system.discrete,
        None if system.E is None else block_diag(system.E, identity),
    )


def _solve_loop(around: Array, rest: Array) -> Array:
    """The u with u = around u + rest."""
    gains = np.linalg.eigvals(around)
    if (np.abs(1 - gains) <= ILL_POSED_LOOP * np.abs(gains).max(initial=1.0)).any():
        raise ZeroDivisionError("the algebraic loop has no solution")
    return np.linalg.solve(np.eye(len(around)) - around, rest)
