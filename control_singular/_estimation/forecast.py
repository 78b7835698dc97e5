"""Forecasts of states and outputs beyond the end of a record."""

from dataclasses import dataclass
from typing import Any, Protocol

import control as ct
import numpy as np

from .._display import Explained
from .._errors import counted, format_names, warn
from .._linalg.arrays import Array
from .._linalg.memory import require_memory
from .._models.checks import plain_number, whole_number
from .._models.systems import signal_indices
from .._plotting.estimates import Trace, plot_forecast, time_axis
from .._records.records import read_signals
from .._records.stamps import as_dates, given_stamps
from .._records.tables import as_table
from .._records.timeline import Timeline, following_index
from .._recursion.covariances import covariances_at
from .._recursion.forward import Run, run_filter
from .._recursion.model import Problem
from .noisy import NoisyPlant
from .signals import Source


class Future(Protocol):
    """How a model goes on after its record."""

    @property
    def input_labels(self) -> list[str]:
        """The known inputs."""

    @property
    def source(self) -> Source:
        """What it takes to estimate the outputs and the disturbances."""

    def problem(self, run: Run, steps: Array, inputs: Array) -> Problem:
        """A problem whose last samples follow `run`, these `steps` apart, with no readings."""


@dataclass(frozen=True)
class PlantFuture:
    """The `plant` of the last row, repeated, or if it is continuous from the last timestamp on."""

    input_labels: list[str]
    plant: NoisyPlant
    source: Source

    def problem(self, run: Run, steps: Array, inputs: Array) -> Problem:
        """See `Future`."""
        past = run.problem
        if self.source.continuous:
            model = self.plant.sampled(np.append(steps, 0.0), np.zeros(len(steps) + 1, int))
            inputs = np.hstack([past.inputs[:, -1:], inputs])
        else:
            model = self.plant.discrete()
            if len(past.model.dynamics) > 1 or len(past.model.control) > 1:
                warn(
                    "sys varies with time, and the forecast repeats its last system. To use "
                    "others, extend the record with NaN and the sequence with them."
                )
        outputs = np.full((model.sensors, inputs.shape[1]), np.nan)
        labels = past.state_labels, past.output_labels
        return Problem(model, run.final, outputs, inputs, *labels, past.tol)


class Forecast(Explained):
    """States and outputs beyond the end of a record, from `FilterResponse.forecast`.

    Attributes
    ----------
    states : ndarray, shape (states, steps)
        The expected states, given the whole record.
    outputs : ndarray, shape (outputs, steps)
        The expected readings.
    P_states, P_outputs : ndarray, shape (states, states, steps) and (outputs, outputs, steps)
        The covariances of their errors. That of the outputs includes the sensors' noise.
    time : ndarray
        The time of each step, on the axis of `FilterResponse.time`.
    state_labels, output_labels : list of str
        The names of the signals.

    Notes
    -----
    The covariances take the model and its noise levels as exact. What the record has not
    determined has the variance inf.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> decay = ct.ss(0.5, 1, 1, 0, dt=1)
    >>> future = cs.kalman_filter(decay, [3.0, 8.0]).forecast(3)
    >>> future.outputs
    array([[4., 2., 1.]])
    >>> future.P_outputs[0, 0]
    array([1.    , 1.25  , 1.3125])
    """

    def __init__(self, run: Run, time: Array, index: Any, past: "Past") -> None:
        problem, length = run.problem, run.problem.outputs.shape[1]
        samples, m = np.arange(length - len(time), length), len(past.outputs)
        x, u = run.results.filtered[samples].T, problem.inputs[:, samples]
        last = problem.model.at(length - 1)
        self.states = problem.model.report(x, u)
        self.outputs = last.C[:m] @ x + last.control[:m] @ u
        self.P_states = covariances_at(run, "filtered", samples)
        self.P_outputs = covariances_at(run, "innovations", samples)[:m, :m]
        self.time = time
        self.state_labels = list(problem.state_labels)
        self.output_labels = list(problem.output_labels[:m])
        self._index, self._past = index, past

    def plot(
        self,
        outputs: Any = None,
        *,
        states: Any = None,
        past: int | None = None,
        confidence: float = 0.95,
        ax: Any = None,
        title: str | None = None,
        **style: Any,
    ) -> ct.ControlPlot:
        """Plot the forecast with its confidence band, after the end of the record.

        Parameters
        ----------
        outputs, states : str, slice or list of int or str, optional
            The signals to show, one to an axis; by default all outputs. An output follows its
            last readings, and a state its last estimates.
        past : int, optional
            How many rows of the record to show; by default three times the forecast's length,
            and at least 50.
        confidence : float
            The probability that a band holds the true value at any one step.
        ax : array of matplotlib.axes.Axes, optional
            One for each signal.
        title : str, optional
            The figure's title.
        **style
            Passed to Matplotlib's ``plot`` for the forecast.

        Returns
        -------
        control.ControlPlot
        """
        count = max(3 * len(self.time), 50) if past is None else whole_number(past, "past", 0)
        shown = slice(max(len(self._past.time) - count, 0), None)
        if outputs is None:
            outputs = slice(None) if states is None else []
        traces = []
        for kind, chosen in (("outputs", outputs), ("states", [] if states is None else states)):
            labels, values, deviations = self._part(kind)
            earlier = getattr(self._past, kind)[:, shown]
            traces += [
                Trace(labels[row], values[row], deviations[row], earlier[row], kind == "outputs")
                for row in selected(chosen, kind, labels)
            ]
        time, label = time_axis(self._index, self.time)
        index = None if time is self.time else self._past.index
        before = time_axis(index, self._past.time)[0][shown]
        return plot_forecast(before, time, label, traces, confidence, ax, title, style)

    def to_pandas(self) -> Any:
        """The forecast and its standard deviations as one table.

        Returns
        -------
        pandas.DataFrame
            With an index that continues that of the data, or else by time. Columns have two
            levels: ``"states"``, ``"states_std"``, ``"outputs"`` or ``"outputs_std"``, and the
            signal's name.
        """
        parts = {}
        for kind in ("states", "outputs"):
            labels, values, deviations = self._part(kind)
            parts[kind], parts[f"{kind}_std"] = (values, labels), (deviations, labels)
        return as_table(parts, self._index, self.time)

    def _part(self, kind: str) -> tuple[list[str], Array, Array]:
        """The names, values and standard deviations of the "states" or the "outputs"."""
        labels = self.state_labels if kind == "states" else self.output_labels
        return labels, getattr(self, kind), np.sqrt(getattr(self, f"P_{kind}").diagonal().T)

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        ends = self.time[[0, -1]].round(9) if self._index is None else self._index[[0, -1]]
        last = [
            f"{label} = {value[-1]:.6g} ± {deviation[-1]:.3g}"
            for label, value, deviation in zip(*self._part("outputs"), strict=True)
        ]
        lines = [
            ("time", f"from {ends[0]} to {ends[1]}"),
            ("states", format_names(self.state_labels) or "none"),
            ("last outputs", f"{format_names(last)} (one standard deviation)"),
        ]
        return f"Forecast of {counted(len(self.time), 'step')}", lines


@dataclass(frozen=True)
class Past:
    """The rows of a record, for the plot that leads up to a forecast."""

    time: Array
    index: Any
    outputs: Array
    states: Array


def selected(choice: Any, name: str, labels: list[str]) -> list[int]:
    """The signals that a plot is to show. An integer is an index here, not a count."""
    return signal_indices(
        [choice] if isinstance(choice, int | np.integer) else choice, name, labels
    )


def forecast(
    run: Run, future: Future, line: Timeline, past: Past, steps: Any, inputs: Any
) -> Forecast:
    """The forecast after `run`, whose rows are described by `line` and `past`."""
    continuous = future.source.continuous
    count = len(steps) if np.ndim(steps) else whole_number(steps, "steps", 1)
    n, m, states = run.problem.model.states, len(past.outputs), len(past.states)
    require_memory(
        count * (states**2 + m**2 + 2 * (n + states) + 8 * m + 8),
        f"A forecast of {count:,} steps",
        "Ask for fewer steps" + (", or give only the times that you need." if continuous else "."),
    )
    time = _later_times(line, steps, continuous)
    u = _later_inputs(inputs, future.input_labels, len(time))
    lengths = np.diff(time, prepend=line.time[-1])
    if not np.ndim(steps):
        lengths[:] = line.step
    ahead = run_filter(future.problem(run, lengths, u), check=False)
    return Forecast(ahead, time, following_index(line, time, continuous), past)


def _later_times(line: Timeline, steps: Any, continuous: bool) -> Array:
    """The times that `steps` stands for, in the model's unit."""
    if not np.ndim(steps):
        if np.isnan(line.step):
            raise ValueError("The record has one time only, and so no step. Give steps as times.")
        return np.asarray(line.time[-1] + line.step * np.arange(1, steps + 1))
    if not continuous:
        raise TypeError("steps must be an integer; only a continuous plant takes a list of times")
    stamps = given_stamps(steps, "steps")
    time = stamps.values
    if stamps.kind == "clock":
        if line.stamps is None or line.stamps.kind != "clock":
            raise TypeError("steps holds dates, but the record's times are numbers. Give numbers.")
        later, first = as_dates(stamps.labels), as_dates(line.labels)
        if later.dtype.kind != first.dtype.kind:
            wanted = "dates" if first.dtype.kind == "M" else "durations"
            raise TypeError(f"steps must hold {wanted}, as the record's times do")
        time = time + plain_number(later[0] - first[0])
    if not len(time) or not np.all(np.diff(time, prepend=line.time[-1]) >= 0):
        raise ValueError(
            "steps must be a number of steps, or times in increasing order from the end of the "
            f"record on, which is at {line.time[-1]:.12g}"
        )
    return time


def _later_inputs(inputs: Any, labels: list[str], count: int) -> Array:
    if inputs is None and labels:
        raise ValueError(
            f"inputs is missing: the forecast needs {format_names(labels)} at each of its "
            f"{counted(count, 'step')}. A number, or a dictionary of numbers by name, is constant."
        )
    if inputs is None:
        return np.zeros((0, count))
    if not labels and np.size(inputs):
        raise ValueError("inputs were given, but the run has no known inputs")
    return read_signals(inputs, "inputs", labels, length=count, role="inputs").values
