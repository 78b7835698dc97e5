"""A continuous plant as the filter sees it: sampled from each timestamp to the next."""

from typing import Any, NamedTuple

import numpy as np

from .._errors import NoSolutionError, format_names, format_number
from .._linalg.arrays import Array, largest
from .._models.descriptor_plant import DescriptorPlant
from .._models.labelled import by_name
from .._models.sampling import Sampler
from .._records.stamps import DAY
from .._records.timeline import Timeline
from .._recursion.forward import run_filter
from .._recursion.model import Model, Prior, Problem, entries_of
from .prior import read_covariance, read_prior, read_vector

# A plant whose slowest mode turns or decays by more than this within a typical step of a
# clock has probably been written in hours or days, not in seconds.
SLOWEST_MODE_PER_STEP = 50.0


class ContinuousModel(NamedTuple):
    """dx/dt = A x + Bu u + G w and y = C x + Du u + V v, with unit noises w and v.

    Each matrix is a stack, with one entry for all rows of the record or one for each. A row's
    matrices hold until the next row. What is reported is ``readout @ [x; u]``, or else x.
    """

    A: Array
    G: Array
    C: Array
    V: Array
    Bu: Array
    Du: Array
    readout: Array | None = None

    def row(self, row: int) -> "ContinuousModel":
        """The model of one row."""
        stacks = (entries_of(stack, np.array([row])) for stack in self[:6])
        return ContinuousModel(*stacks, self.readout)  # type: ignore[call-arg]

    def sampled(self, steps: Array, rows: Array) -> Model:
        """The model of samples at these `rows`, each followed by a step of the given length."""
        index = None
        if all(len(stack) == 1 for stack in self[:6]):
            steps, index = np.unique(steps, return_inverse=True)
        A, G, C, V, Bu, Du = (entries_of(stack, rows) for stack in self[:6])
        A, Bu, B = _transitions(A, Bu, G, steps)
        D = np.concatenate([np.zeros((*V.shape[:2], B.shape[2])), V], axis=2)
        B = np.concatenate([B, np.zeros((*B.shape[:2], V.shape[2]))], axis=2)
        return Model(A, B, C, D, Bu, Du, readout=self.readout, index=index)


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


def continuous_prior(
    plant: ContinuousModel, step: float, initial_state: Any, P0: Any, labels: list[str], tol: float
) -> Prior:
    """The prior that the user's arguments describe. `step` is a typical one, or NaN."""
    A = plant.A[0]
    # Sampling keeps the stationary covariance. A very short step would crowd the poles at 1.
    F, _, B = Sampler(A, plant.Bu[0], plant.G[0]).at([np.fmax(step, 1 / (largest(A) or 1))])
    try:
        return read_prior(initial_state, P0, F[0], B[0], labels, tol)
    except NoSolutionError as error:
        pole = max(np.linalg.eigvals(A), key=np.real)
        raise NoSolutionError(
            f'P0="stationary" needs a stable plant, but it has a pole at {format_number(pole)}, '
            f"and {format_names(error.states)} cannot be stationary. Leave P0 out to start only "
            "the stable modes so.",
            complex(pole),
            error.states,
        ) from None


def consistent_prior(
    found: DescriptorPlant, plant: ContinuousModel, step: float, initial_state: Any, P0: Any,
    u: Array, tol: float,
) -> tuple[Prior, list[str]]:  # fmt: skip
    """The prior of a descriptor system's dynamic part, given one for all its states; and doubts."""
    labels, parts = found.state_labels, found.parts
    initial_state, P0 = by_name(initial_state, "initial_state", labels), by_name(P0, "P0", labels)
    mean = read_vector(
        0.0 if initial_state is None else initial_state, "initial_state", len(labels)
    )
    if P0 is None or isinstance(P0, str):
        dynamic = parts.coordinates @ mean
        return continuous_prior(plant, step, dynamic, P0, found.plant.state_labels, tol), []
    # The mean is a reading of x = basis s + direct u, with P0 as its noise.
    (factor, diffuse), r = read_covariance(P0, len(labels), tol), parts.basis.shape[1]
    reading = Model(
        *(np.eye(r), np.zeros((r, factor.shape[1])), parts.basis, factor),
        *(np.zeros((r, len(u))), found.readout[:, r:]),
        H=diffuse,
    )
    unknown = Prior(np.zeros(r), np.zeros((r, 0)), np.eye(r))
    names = found.plant.state_labels, labels
    run = run_filter(Problem(reading, unknown, mean[:, None], u[:, None], *names, tol))
    doubt = (
        "initial_state and P0 contradict the algebraic equations, so the estimates start from a "
        "compromise. Give a prior only for states that are free to choose; inf on the diagonal "
        "of P0 leaves a state out."
    )
    return run.final, [doubt] if run.doubts else []


def unit_doubts(A: Array, line: Timeline) -> list[str]:
    """A warning if a clock's seconds do not seem to be the model's unit of time."""
    if line.stamps is None or line.stamps.kind != "clock":
        return []
    rates = np.abs(np.linalg.eigvals(A))
    rates = rates[rates > 0]
    # Integrators alone have no time scale, but a calendar is hardly ever meant in seconds.
    if not (rates.min() * line.step > SLOWEST_MODE_PER_STEP if len(rates) else line.step >= DAY):
        return []
    return [
        f"Clock times count in seconds, and the rows are about {line.step:.6g} s apart, which is "
        "very long for this plant. If its unit of time is another, give the times in that unit, "
        'such as timepts=(table.index - table.index[0]) / pd.Timedelta("1h").'
    ]
