"""From the arguments of the filter and the smoother to a `Problem`."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from .._errors import warn_once
from .._linalg.arrays import Array
from .._models.checks import tolerance
from .._models.descriptor import DescriptorSystem
from .._models.descriptor_plant import read_descriptor_plant
from .._models.plant import split_inputs
from .._models.sampling import refuse_noise_feedthrough
from .._models.systems import as_statespace
from .._records.records import read_record
from .._records.timeline import Timeline
from .._recursion.model import Model, Prior, Problem
from .continuous import ContinuousModel, consistent_prior, continuous_prior, unit_doubts
from .descriptor import discarded_states
from .forecast import ContinuousFuture, DiscreteFuture, Future
from .prior import discarded_start, read_prior
from .sequences import read_noise, stacked_systems


class Setup(Protocol):
    """A plant and its record, read once. The noise comes later, since a fit tries many."""

    timeline: Timeline
    noise_labels: list[str]
    output_labels: list[str]
    tol: float

    def problem(self, QN: Any, RN: Any, NN: Any = None) -> tuple[Problem, Future]:
        """The problem with this noise, and how it goes on after the record."""


class PlantSetup:
    """The `Setup` of ordinary plants, and of continuous descriptor systems."""

    def __init__(
        self,
        sys: Any,
        outputs: Any,
        inputs: Any,
        *,
        timepts: Any,
        initial_state: Any,
        P0: Any,
        control_indices: Any,
        disturbance_indices: Any,
        tol: float | None,
        QN: Any = None,
        NN: Any = None,
    ) -> None:
        """`QN` and `NN` only show whether the process noise is given row by row."""
        self.tol, self._start = tolerance(tol), (initial_state, P0)
        self._said: set[str] = set()
        varying = isinstance(sys, Sequence | np.ndarray) and not isinstance(sys, str)
        self._sys = first = _first_system(sys, varying)
        self._controls, self._noises = split_inputs(
            first.input_labels, control_indices, disturbance_indices
        )
        self.noise_labels = [first.input_labels[i] for i in self._noises]
        self.output_labels = first.output_labels
        q, m = len(self._noises), first.noutputs
        self._y, self._u = read_record(
            outputs,
            inputs,
            first.output_labels,
            [first.input_labels[i] for i in self._controls],
            timepts=timepts,
            dt=[getattr(system, "dt", None) for system in sys] if varying else first.dt,
            fill=_is_constant(QN, (q, q)) and _is_constant(NN, (q, m)),
        )
        assert self._y.timeline is not None
        self.timeline = self._y.timeline
        if not isinstance(first, DescriptorSystem):
            self._matrices = stacked_systems(sys if varying else [first], first)

    def problem(self, QN: Any, RN: Any, NN: Any = None) -> tuple[Problem, Future]:
        """See `Setup`."""
        labels = self._u.labels
        if self._sys.dt is None or self._sys.dt:
            model, prior = self._discrete(QN, RN, NN)
            return self._posed(model, prior), DiscreteFuture(labels)
        reader = self._descriptor if isinstance(self._sys, DescriptorSystem) else self._continuous
        plant, prior = reader(QN, RN, NN)
        # With a last step of length 0, the run ends with the state at the last timestamp.
        model = plant.sampled(np.append(self.timeline.steps(), 0.0), self.timeline.rows)
        problem = self._posed(model, prior, *unit_doubts(plant.A[0], self.timeline))
        return problem, ContinuousFuture(labels, plant.row(self.timeline.rows[-1]))

    def _posed(self, model: Model, prior: Prior, *doubts: str) -> Problem:
        labels = self._sys.state_labels, self._sys.output_labels
        if model.readout is None:
            doubts += discarded_start(*self._start, prior, labels[0])
        else:
            doubts += discarded_states(*self._start, prior, model.readout, labels[0])
        data = self._y.values, self._u.values
        return Problem(
            model, prior, *data, *labels, self.tol, doubts=doubts, sample_name=self.timeline.name
        )

    def _noise(self, QN: Any, RN: Any, NN: Any) -> tuple[Array, Array]:
        given = self.timeline.given
        return read_noise(self._sys, self._noises, QN, RN, NN, given, self.tol, self._said)

    def _discrete(self, QN: Any, RN: Any, NN: Any) -> tuple[Model, Prior]:
        (A, B, C, D), controls, noises = self._matrices, self._controls, self._noises
        W, V = self._noise(QN, RN, NN)
        model = Model(
            *(A, B[:, :, noises] @ W, C, D[:, :, noises] @ W + V),
            *(B[:, :, controls], D[:, :, controls]),
            index=self.timeline.source_rows(),
        )
        first = model.at(0)
        B = first.noise[model.sensors :]
        return model, read_prior(*self._start, first.A, B, self._sys.state_labels, self.tol)

    def _continuous(self, QN: Any, RN: Any, NN: Any) -> tuple[ContinuousModel, Prior]:
        (A, B, C, D), controls, noises = self._matrices, self._controls, self._noises
        W, V = self._independent_noise(QN, RN, NN)
        H = np.abs(D[:, :, noises] @ W).max(axis=0)
        refuse_noise_feedthrough(H, self._sys.output_labels)
        plant = ContinuousModel(A, B[:, :, noises] @ W, C, V, B[:, :, controls], D[:, :, controls])
        first, labels = plant.row(self.timeline.rows[0]), self._sys.state_labels
        return plant, continuous_prior(first, self.timeline.step, *self._start, labels, self.tol)

    def _descriptor(self, QN: Any, RN: Any, NN: Any) -> tuple[ContinuousModel, Prior]:
        roles = self._controls, self._noises
        found = read_descriptor_plant(self._sys, QN, None, None, *roles, self.tol, self._said)
        (A, G, C, H, _), labels = found.plant.noise, self._sys.state_labels
        found.parts.require_proper(self.output_labels, self._u.labels)
        refuse_noise_feedthrough(H, self.output_labels)
        V = self._independent_noise(QN, RN, NN)[1]
        matrices = A[None], G[None], C[None], V, found.plant.Bu[None], found.plant.Du[None]
        plant = ContinuousModel(*matrices, found.readout)
        first = plant.row(self.timeline.rows[0])
        u = self._u.values[:, 0]
        prior, doubts = consistent_prior(
            found, first, self.timeline.step, *self._start, u, self.tol
        )
        for doubt in [*doubts, *found.parts.impulse_doubts(found.controls, labels)]:
            warn_once(doubt, doubt, self._said)
        return plant, prior

    def _independent_noise(self, QN: Any, RN: Any, NN: Any) -> tuple[Array, Array]:
        """Factors of QN and of RN, each without the columns of the other."""
        if NN is not None and any(np.any(entry) for entry in np.atleast_1d(np.array(NN, object))):
            raise ValueError(
                "NN must be zero for a continuous plant: the noise of a reading is independent of "
                "the noise between readings. Model a noise that both share as a state."
            )
        W, V = self._noise(QN, RN, None)
        return W[:, :, W.any(axis=(0, 1))], V[:, :, V.any(axis=(0, 1))]


def _first_system(sys: Any, varying: bool) -> Any:
    if not varying:
        return sys if isinstance(sys, DescriptorSystem) else as_statespace(sys)
    if not len(sys):
        raise ValueError("sys is an empty sequence")
    return as_statespace(sys[0], "sys[0]")


def _is_constant(covariance: Any, shape: tuple[int, int]) -> bool:
    """Whether this is one covariance for the whole record, and no sequence of them."""
    try:
        return np.shape(covariance) in ((), shape, (max(shape),))
    except ValueError:
        return False
