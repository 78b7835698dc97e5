"""A plant with unit noises, as the filter's `Model`: a continuous one sampled at any steps."""

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._recursion.model import Model, entries_of
from .._systems.sampling import Sampler


class NoisyPlant(NamedTuple):
    """x' = A x + Bu u + G w and y = C x + Du u + V v, with unit noises w and v.

    In discrete time v is w, and in continuous time the two are independent. Each matrix is a stack,
    with one entry for all rows of the record or one for each. A row's matrices hold until the next
    row. What is reported is ``readout @ [x; u]``, or else x. The user's own disturbances are W w,
    and in discrete time H w is their part of V v.
    """

    A: Array
    G: Array
    C: Array
    V: Array
    Bu: Array
    Du: Array
    readout: Array | None
    W: Array | None = None
    H: Array | None = None

    def take(self, rows: Array) -> "NoisyPlant":
        """The plant of these rows, without W and H."""
        A, G, C, V, Bu, Du = (entries_of(stack, rows) for stack in self[:6])
        return NoisyPlant(A, G, C, V, Bu, Du, self.readout)

    def discrete(self, rows: Array | None = None) -> Model:
        """The model of a discrete plant, for samples at these `rows`."""
        return Model(*self[:6], readout=self.readout, index=rows)

    def sampled(self, steps: Array, rows: Array) -> Model:
        """The model of a continuous plant at these `rows`, each followed by one of the `steps`."""
        index, plant = None, self.take(rows)
        if all(len(stack) == 1 for stack in self[:6]):
            steps, index = np.unique(steps, return_inverse=True)
        return plant.stepped(*_transitions(plant.A, plant.Bu, plant.G, steps), index)

    def stepped(self, A: Array, Bu: Array, B: Array, index: Array | None = None) -> Model:
        """The model of a continuous plant's sensors, with these steps between their readings."""
        D = np.concatenate([np.zeros((*self.V.shape[:2], B.shape[2])), self.V], axis=2)
        B = np.concatenate([B, np.zeros((*B.shape[:2], self.V.shape[2]))], axis=2)
        return Model(A, B, self.C, D, Bu, self.Du, readout=self.readout, index=index)


def _transitions(A: Array, Bu: Array, G: Array, steps: Array) -> tuple[Array, Array, Array]:
    """The sampled matrices for each step. Steps with the same plant are worked out together."""
    if len(A) == len(Bu) == len(G) == 1:
        return Sampler(A[0], Bu[0], G[0]).at(steps)
    A, Bu, G = (np.broadcast_to(stack, (len(steps), *stack.shape[1:])) for stack in (A, Bu, G))
    groups: dict[bytes, list[int]] = {}
    for sample, matrices in enumerate(np.concatenate([A, Bu, G], axis=2)):
        groups.setdefault(matrices.tobytes(), []).append(sample)
    F, held, noise = np.empty(A.shape), np.empty(Bu.shape), np.zeros(A.shape)
    for samples in groups.values():
        part = Sampler(A[samples[0]], Bu[samples[0]], G[samples[0]]).at(steps[samples])
        F[samples], held[samples], noise[samples, :, : part.B.shape[2]] = part
    return F, held, noise
