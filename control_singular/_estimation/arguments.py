"""From the arguments of the filter and the smoother to a `Problem`."""

from collections.abc import Mapping
from copy import copy
from numbers import Real
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._linalg.arrays import Array
from .._models.checks import tolerance
from .._records.records import read_record
from .._records.stamps import DAY
from .._records.timeline import Timeline
from .._recursion.model import Problem
from .forecast import Future, PlantFuture
from .plants import RunPlant
from .sequences import Rows
from .signals import Source

# A plant whose slowest mode turns or decays by more than this within a typical step of a
# clock has probably been written in hours or days, not in seconds.
SLOWEST_MODE_PER_STEP = 50.0


class Arguments(NamedTuple):
    """What the filter, the smoother and the fits are told of a plant and its record, unread."""

    sys: Any
    outputs: Any
    inputs: Any
    timepts: Any
    QN: Any
    RN: Any
    NN: Any
    initial_state: Any
    P0: Any
    control_indices: Any
    disturbance_indices: Any
    unknown_indices: Any
    tol: float | None

    @classmethod
    def of(cls, call: dict[str, Any]) -> "Arguments":
        """Those among the arguments of a `call`. Any that it lacks is None."""
        return cls._make(map(call.get, cls._fields))


def read_gate(gate: Any) -> float | None:
    """The gate as a number of standard deviations, or None."""
    if gate is not None and (
        isinstance(gate, bool) or not (isinstance(gate, Real) and float(gate) > 0)
    ):
        raise ValueError(f"gate must be a positive number of standard deviations; got {gate!r}")
    return None if gate is None or gate == np.inf else float(gate)


class Setup(Protocol):
    """A plant and its record, read once. The noise comes later, since a fit tries many."""

    timeline: Timeline
    noise_labels: list[str]
    output_labels: list[str]
    rows: Rows
    states: int
    models: int  # the number of different steps, each of which has matrices of its own
    tol: float

    def changed(self, **changes: Any) -> "Setup":
        """The same record with another `P0`, or with another `sys` that has the same signals."""

    def problem(self, QN: Any, RN: Any, NN: Any = None) -> tuple[Problem, Future]:
        """The problem with this noise, and how it goes on after the record."""


class PlantSetup:
    """The `Setup` of ordinary plants, and of continuous descriptor systems."""

    def __init__(self, given: Arguments) -> None:
        self.tol, self._given = tolerance(given.tol), given
        roles = given.control_indices, given.disturbance_indices
        self._source = source = RunPlant(given.sys, *roles, self.tol)
        self.noise_labels, self.output_labels = source.noise_labels, source.plant.output_labels
        q, m = len(self.noise_labels), len(self.output_labels)
        self._y, self._u = read_record(
            given.outputs,
            given.inputs,
            self.output_labels,
            source.plant.control_labels,
            timepts=given.timepts,
            dt=source.dt,
            fill=_is_constant(given.QN, (q, q)) and _is_constant(given.NN, (q, m)),
        )
        assert self._y.timeline is not None
        self.timeline, self.rows = self._y.timeline, Rows.of(self._y.values, self._y.timeline)
        self.states = source.plant.system.order
        self.models = len(np.unique(self.timeline.steps())) if source.continuous else 1

    def changed(self, **changes: Any) -> "PlantSetup":
        """See `Setup`."""
        other = copy(self)
        other._given = self._given._replace(**changes)
        if "sys" in changes:
            other._source = self._source.successor(changes["sys"])
        return other

    def problem(self, QN: Any, RN: Any, NN: Any = None) -> tuple[Problem, Future]:
        """See `Setup`."""
        source, line = self._source, self.timeline
        y, u = self._y.values, self._u.values
        noisy = source.with_noise(QN, RN, NN, self.rows)
        start = self._given.initial_state, self._given.P0
        prior, doubts = source.prior(noisy.take(line.rows[:1]), line.step, *start, u[:, 0])
        if source.continuous:
            # With a last step of length 0, the run ends with the state at the last timestamp.
            model = noisy.sampled(np.append(line.steps(), 0.0), line.rows)
            doubts = _unit_doubts(noisy.A[0], line) + doubts
        else:
            model = noisy.discrete(line.source_rows())
        labels = source.plant.user_states, self.output_labels
        problem = Problem(
            model, prior, y, u, *labels, self.tol, doubts=doubts, sample_name=line.name
        )
        last = noisy.take(line.rows[-1:])
        return problem, PlantFuture(self._u.labels, last, Source(noisy, source.continuous))


def _unit_doubts(A: Array, line: Timeline) -> list[str]:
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


def _is_constant(covariance: Any, shape: tuple[int, int]) -> bool:
    """Whether this is one covariance for the whole record, and no sequence of them."""
    if isinstance(covariance, Mapping):
        return all(np.shape(item) in ((), shape[1:]) for item in covariance.values())
    try:
        return np.shape(covariance) in ((), shape, (max(shape),))
    except ValueError:
        return False
