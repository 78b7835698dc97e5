"""Estimates of what is not in the state: the outputs without sensor noise, and the disturbances.

A disturbance is estimated as a further state, which holds its value of the sample before. So is an
output that a disturbance reaches directly.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._records.timeline import Timeline
from .._recursion.backward import smoothed_states
from .._recursion.covariances import covariances_at, history
from .._recursion.forward import Progress, Run, run_filter
from .._recursion.model import Model, Prior, entries_of, side_by_side
from .noisy import NoisyPlant


class View(NamedTuple):
    """Signals ``readout @ [x; u]`` of a run, with a stack like those of its model.

    They are taken at these `samples`, from its estimate of this `kind`.
    """

    run: Run
    kind: str
    readout: Array
    samples: Array
    states: Array

    def values(self) -> Array:
        """The estimates, as (signals, time)."""
        entries = self.run.problem.model.entries(0, self.run.length)[self.samples]
        known = np.hstack([self.states, self.run.readings.u])[self.samples]
        if len(self.readout) == 1:
            return self.readout[0] @ known.T
        return np.einsum("tij,tj->it", entries_of(self.readout, entries), known)

    def covariances(self) -> Any:
        """The covariances of their errors, as (signals, signals, time)."""
        return history(self.run, self.kind, self.samples, self.readout)

    def deviations(self) -> Array:
        """The standard deviations of their errors, as (signals, time)."""
        return np.sqrt(covariances_at(self.run, self.kind, self.samples, True, self.readout))


@dataclass(frozen=True)
class Source:
    """What a run's model has lost of the plant. A discrete descriptor model has no `plant`.

    Its `outputs` are then this matrix times [x; u], if they are known to hold no disturbance.
    """

    plant: NoisyPlant | None = None
    continuous: bool = False
    outputs: Array | None = None


class Signals:
    """Those of a `run`, at the rows of its record. `smoothed` has time first."""

    def __init__(self, run: Run, smoothed: Array | None, line: Timeline, source: Source) -> None:
        self._run, self._smoothed, self._line, self._source = run, smoothed, line, source

    def forecasts(self) -> View:
        """The predictions of the readings."""
        run = self._run
        m, (dynamics, _, control) = run.problem.model.sensors, run.problem.model.stacks
        readout = side_by_side(dynamics[:, :m], control[:, :m])
        return View(run, "predicted", readout, self._line.samples, run.results.predicted)

    def outputs(self, kind: str) -> View:
        """The outputs without sensor noise, from the "filtered" or "smoothed" estimate."""
        run, plant, readout = self._run, self._source.plant, self._source.outputs
        if plant is None and readout is None:
            raise _not_in_the_state("the outputs' own noise cannot be told from the disturbances")
        if plant is not None and plant.H is not None and plant.H.any():
            return self._further(kind, slice(-plant.C.shape[1], None))
        if readout is None:
            readout = self.forecasts().readout
        states = run.results.filtered if kind == "filtered" else self._smoothed
        assert states is not None
        return View(run, kind, readout, self._line.samples, states)

    def disturbances(self) -> Array:
        """The smoothed disturbances; for a continuous plant, their means over the steps."""
        values = self._disturbances().values()
        if not self._source.continuous:
            return values
        steps = np.append(self._line.steps(), 0.0)
        return values / np.where(steps > 0, steps, np.inf)

    def disturbance_covariances(self) -> Any:
        """The covariances of their errors. White noise has inf over a step of no length."""
        covariances = self._disturbances().covariances()
        if not self._source.continuous:
            return covariances
        plant, steps = self._source.plant, np.append(self._line.steps(), 0.0)
        assert plant is not None
        assert plant.W is not None
        W = entries_of(plant.W, self._line.rows)
        intensities = np.moveaxis(W @ W.mT, 0, -1)
        instant = np.where(intensities != 0, np.copysign(np.inf, intensities), 0.0)
        return np.where(steps > 0, covariances / np.where(steps > 0, steps, 1.0) ** 2, instant)

    def _disturbances(self) -> View:
        plant = self._source.plant
        if plant is None or plant.W is None:
            raise _not_in_the_state("the disturbances are not estimated")
        return self._further("smoothed", slice(plant.W.shape[1]))

    def _further(self, kind: str, chosen: slice) -> View:
        """Some of the further states, which hold a sample's signals at the next one."""
        run, n = self._extended, self._run.problem.model.states
        size = run.problem.model.states
        readout = np.eye(size, size + len(run.problem.inputs))[None, n:][:, chosen]
        if kind == "filtered":
            return View(run, "predicted", readout, self._line.samples + 1, run.results.predicted)
        return View(run, kind, readout, self._line.samples + 1, self._extended_smoothed)

    @cached_property
    def _extended(self) -> Run:
        """The run with the further states, and one more sample."""
        plant, line, past = self._source.plant, self._line, self._run.problem
        assert plant is not None
        model = _extended_model(plant, line, self._source.continuous)
        more = model.states - past.model.states
        mean, factor, diffuse = past.prior
        prior = Prior(np.pad(mean, (0, more)), _padded(factor, more), _padded(diffuse, more))
        y = np.pad(past.outputs, ((0, 0), (0, 1)), constant_values=np.nan)
        labels = [*past.state_labels, *["a disturbance"] * more]
        u = _padded(past.inputs, columns=1)
        problem = replace(past, model=model, prior=prior, outputs=y, inputs=u, gate=None)
        return run_filter(replace(problem, state_labels=labels), check=False)

    @cached_property
    def _extended_smoothed(self) -> Array:
        return smoothed_states(self._extended, Progress(False, self._extended.length))


def _extended_model(plant: NoisyPlant, line: Timeline, continuous: bool) -> Model:
    """The model with w as further states, or with its integrals, and any outputs that hold w."""
    A, G, C, V, Bu, Du, _, W, H = plant
    assert W is not None
    n, more = A.shape[1], W.shape[1]
    A, G, Bu = _padded(A, more), _above(G, W), _padded(Bu, more)
    if H is not None and H.any():
        A, G, Bu, more = _above(A, C), _above(G, H), _above(Bu, Du), more + C.shape[1]
    plant = NoisyPlant(_padded(A, columns=more), G, _padded(C, columns=more), V, Bu, Du, None)
    rows = np.append(line.source_rows(), line.rows[-1])
    if not continuous:
        return plant.discrete(rows)
    model = plant.sampled(np.append(line.steps(), [0.0, 0.0]), rows)
    model.dynamics[:, :, n:] = 0.0  # each integral starts anew
    return model


def _padded(matrices: Array, rows: int = 0, columns: int = 0) -> Array:
    return np.pad(matrices, [(0, 0)] * (matrices.ndim - 2) + [(0, rows), (0, columns)])


def _above(top: Array, bottom: Array) -> Array:
    return side_by_side(top.mT, bottom.mT).mT


def _not_in_the_state(what: str) -> ValueError:
    return ValueError(
        f"With unknown inputs, a discrete descriptor system or an EstimationProblem, {what}. Make "
        "each signal that you want a state of a DescriptorSystem, with an algebraic equation such "
        "as 0 = w - s, and read it from smoothed."
    )
