"""The differential Riccati equation of LQ control, solved exactly over each interval.

Over any interval the equation maps X to W + F' X inv(I + G X) F. The matrix exponential gives that
map for a short interval, and doubling gives it for a long one (Anderson, 1978). Its terms are
semidefinite and never cancel, so a stiff plant needs no short steps.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from .._linalg.arrays import Array, largest, symmetric
from .._linalg.tolerances import SAFE_AMPLIFICATION

# Doubling stops early where F grows, as long as the map then needs at most 2 to this power repeats.
MOST_UNDOUBLED = 10


def costs_to_go(durations: Array, which: Array, A: Array, G: Array, Q: Array, last: Array) -> Array:
    """X backwards from `last`. Over each duration, `which` picks the A, G and Q that hold."""
    X, flows, current = [last], dict[str, Flow](), None
    for duration, k in zip(durations, which, strict=True):
        if k != current:
            flows, current = {}, k
        # Evenly spaced times differ in their last digits only.
        if (key := f"{duration:.12e}") not in flows:
            flows[key] = Flow.over(duration, A[k], G[k], Q[k])
        X.append(flows[key].before(X[-1]))
        if not np.isfinite(X[-1]).all():
            return np.full((len(durations) + 1, *last.shape), np.inf)
    return np.array(X)


class Flow(NamedTuple):
    """The map of X over an interval, as so many `repeats` of the map with F, G and W."""

    F: Array
    G: Array
    W: Array
    repeats: int = 1

    @classmethod
    def over(cls, duration: float, A: Array, G: Array, Q: Array) -> "Flow":
        """The map that -dX/dt = A'X + XA - XGX + Q makes, backwards over this `duration`."""
        n = len(A)
        # The unit of cost in which G and Q are alike, or else the one that is there is like A.
        rate = max(largest(A), np.sqrt(largest(G)) * np.sqrt(largest(Q)), 1 / duration)
        unit = largest(Q) / rate or rate / (largest(G) or rate)
        hamiltonian = np.block([[-A, G * unit], [Q / unit, A.T]]) * duration
        halvings = int(np.ceil(np.log2(max(1.0, 2 * n * largest(hamiltonian)))))
        step = expm(hamiltonian / 2**halvings)
        F = np.linalg.inv(step[:n, :n])
        flow = cls(F, symmetric(F @ step[:n, n:]) / unit, symmetric(step[n:, :n] @ F) * unit)
        while halvings > MOST_UNDOUBLED or (halvings and largest(flow.F) < SAFE_AMPLIFICATION**0.5):
            flow, halvings = flow._doubled(), halvings - 1
        return flow._replace(repeats=2**halvings)

    def before(self, X: Array) -> Array:
        """X at the start of the interval, from that at its end."""
        F, G, W, repeats = self
        for _ in range(repeats):
            X = symmetric(W + F.T @ X @ np.linalg.solve(np.eye(len(X)) + G @ X, F))
        return X

    def _doubled(self) -> "Flow":
        F, G, W, _ = self
        moved, reached = np.hsplit(np.linalg.solve(np.eye(len(F)) + G @ W, np.hstack([F, G])), 2)
        return Flow(F @ moved, symmetric(G + F @ reached @ F.T), symmetric(W + F.T @ W @ moved))
