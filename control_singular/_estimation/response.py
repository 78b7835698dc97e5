"""The result of filtering or smoothing a record."""

import itertools
import math
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._display import Explained
from .._errors import counted, format_names, warn
from .._linalg.arrays import Array
from .._linalg.memory import require_memory
from .._models.checks import whole_number
from .._plotting.estimates import Estimates, plot_estimates, time_axis
from .._records.tables import as_table
from .._records.timeline import Timeline
from .._recursion.backward import drawn_errors, smoothed_states
from .._recursion.covariances import covariances_at, history
from .._recursion.forward import Progress, Run
from .._recursion.gains import gains_of
from .forecast import Forecast, Future, Past, forecast, selected
from .signals import Signals


class FilterResponse(Explained):
    """Estimates of the state over a record, from `kalman_filter` or `kalman_smoother`.

    Attributes
    ----------
    predicted, filtered, smoothed : ndarray, shape (states, time)
        x[k] estimated from y before k, from y up to k, and from all of y. `smoothed` is None
        unless the record was smoothed.
    innovations : ndarray, shape (outputs, time)
        y[k] minus its prediction; NaN where y is missing.
    loglikelihood : float
        The Gaussian log-likelihood of the outputs, on the support of the innovations.
    loglikelihoods : ndarray, shape (time,)
        The share of each sample in it.
    rejected : ndarray of bool, shape (outputs, time)
        The readings that were beyond the gate, and counted as missing.
    time : ndarray
        The time of each sample. A table's dropped rows have no column here, nor in the rest.
    state_labels, output_labels : list of str
        The names of the signals.

    Notes
    -----
    The covariances, the gains, and the smoothed outputs and disturbances are worked out when they
    are first read. A state that the data have not yet determined, after a diffuse start, has the
    variance inf, and its estimate means nothing. A history of covariances of more than 128 MB comes
    as a read-only object like an array, which computes only the samples that are indexed.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> level = ct.ss(1, 1, 1, 0, dt=1, states="level")
    >>> run = cs.kalman_filter(level, [3.0, 6.0, float("nan")], QN=1, RN=1)
    >>> run.filtered
    array([[3., 5., 5.]])
    >>> run.P_predicted[0, 0].round(3)
    array([  inf, 2.   , 1.667])
    """

    def __init__(self, run: Run, smoothed: Array | None, line: Timeline, future: Future) -> None:
        self._run, self._line, self._future = run, line, future
        rows = slice(None) if line.length == len(line.rows) else line.samples
        self._has_arbitrary_inputs = run.problem.model.arbitrary.shape[1] > run.problem.auxiliary
        report, inputs, found = run.problem.model.report, run.problem.inputs, run.results
        sensors = slice(len(run.problem.output_labels) - run.problem.auxiliary)
        self.predicted = report(found.predicted.T, inputs)[:, rows]
        self.filtered = report(found.filtered.T, inputs)[:, rows]
        self.smoothed = None if smoothed is None else report(smoothed.T, inputs)[:, rows]
        self.innovations = found.innovations[rows, sensors].T
        self._standardized = found.standardized[rows, sensors].T
        self.rejected = found.rejected[rows, sensors].T
        self.loglikelihoods = found.loglikelihoods[rows]
        self.loglikelihood = float(found.loglikelihoods.sum())
        self.time = line.time.copy()
        self._signals = Signals(run, smoothed, line, future.source)
        self.state_labels = list(run.problem.state_labels)
        self.output_labels = list(run.problem.output_labels[sensors])

    @cached_property
    def P_predicted(self) -> Array:
        """Error covariances of `predicted`, as (states, states, time)."""
        return self._history("predicted")

    @cached_property
    def P_filtered(self) -> Array:
        """Error covariances of `filtered`, as (states, states, time)."""
        return self._history("filtered")

    @cached_property
    def P_smoothed(self) -> Array | None:
        """Error covariances of `smoothed`, as (states, states, time), or None."""
        return None if self.smoothed is None else self._history("smoothed")

    @cached_property
    def P_innovations(self) -> Array:
        """Covariances of `innovations`, as (outputs, outputs, time); also where y is missing."""
        return self._history("innovations")

    @property
    def L(self) -> Array:
        """Gains from `innovations` to the next predicted state, as (states, outputs, time).

        A reading that is missing has a column of zeros. For a continuous plant, the next state is
        that at the next timestamp, and the last step has no length.
        """
        return self._gains[0]

    @property
    def L_filtered(self) -> Array:
        """Gains from `innovations` to ``filtered - predicted``, as (states, outputs, time)."""
        return self._gains[1]

    @cached_property
    def smoothed_outputs(self) -> Array | None:
        """The outputs without the sensor noise v, gaps filled, as (outputs, time), or None."""
        return None if self.smoothed is None else self._signals.outputs("smoothed").values()

    @cached_property
    def P_smoothed_outputs(self) -> Array | None:
        """Error covariances of `smoothed_outputs`, as (outputs, outputs, time), or None."""
        return None if self.smoothed is None else self._signals.outputs("smoothed").covariances()

    @cached_property
    def smoothed_disturbances(self) -> Array | None:
        """The noise inputs w estimated from all of y, as (disturbances, time), or None.

        For a continuous plant, each is the mean of w from its sample to the next.
        """
        return None if self.smoothed is None else self._signals.disturbances()

    @cached_property
    def P_smoothed_disturbances(self) -> Array | None:
        """Error covariances of `smoothed_disturbances`, with time as the last axis, or None."""
        return None if self.smoothed is None else self._signals.disturbance_covariances()

    def draw(self, count: int, rng: Any = None) -> Array:
        """Draw whole paths of the state at random, given the whole record.

        Each path meets the dynamics and any exact sensors. Together they give the uncertainty of
        anything that depends on several samples, such as a peak or an integral.

        Parameters
        ----------
        count : int
            The number of paths.
        rng : int or numpy.random.Generator, optional
            A seed, or the generator to use.

        Returns
        -------
        ndarray, shape (count, states, time)

        Warns
        -----
        AccuracyWarning
            If the record leaves a state undetermined.

        Examples
        --------
        How likely is it that a level passed 3 while its gauge was off?

        >>> import control as ct
        >>> import control_singular as cs
        >>> nan = float("nan")
        >>> run = cs.kalman_smoother(ct.ss(1, 1, 1, 0, dt=1), [2, nan, nan, nan, 2])
        >>> paths = run.draw(10_000, rng=0)
        >>> print((paths[:, 0].max(axis=1) > 3).mean().round(1))
        0.3
        """
        count, run, model = whole_number(count, "count", 1), self._run, self._run.problem.model
        shape, samples = (count, len(self.state_labels), len(self.time)), self._line.samples
        what = f"Drawing {count:,} paths of {counted(shape[2], 'sample')}"
        require_memory(math.prod(shape), what, "Draw them in batches.")
        rng, means = np.random.default_rng(rng), self.smoothed
        if means is None:
            states = smoothed_states(run, Progress(False, run.length))
            means = model.report(states.T, run.problem.inputs)[:, samples]
        if run.problem.prior.diffuse.size or model.arbitrary.size:
            unknown = np.flatnonzero(np.isinf(self._deviations("smoothed")).any(axis=1))
            if len(unknown):
                names = format_names([self.state_labels[i] for i in unknown])
                warn(
                    f"The record does not determine {names} at every sample. Where the smoothed "
                    "variance is inf, the draws mean nothing."
                )
        paths, places = np.empty(shape[::-1]), dict(zip(samples.tolist(), itertools.count()))
        readout = None if model.readout is None else model.readout[:, : model.states]
        for sample, errors in drawn_errors(run, count, rng):
            if sample in places:
                paths[places[sample]] = errors if readout is None else readout @ errors
        paths += means.T[..., None]
        return paths.T

    def plot(
        self,
        states: Any = None,
        *,
        outputs: Any = None,
        estimate: str | None = None,
        confidence: float = 0.95,
        ax: Any = None,
        title: str | None = None,
        **style: Any,
    ) -> ct.ControlPlot:
        """Plot the estimates with their confidence bands, one signal to an axis.

        Parameters
        ----------
        states : str, slice or list of int or str, optional
            The states to show; by default all, unless `outputs` is given.
        outputs : True, str, slice or list of int or str, optional
            The outputs to show with their readings; True is all. The band is that of the output
            without sensor noise. For the predicted estimate, it is that of the next reading.
        estimate : {"predicted", "filtered", "smoothed"}, optional
            By default the best that there is.
        confidence : float
            The probability that a band holds the true value at any one sample.
        ax : array of matplotlib.axes.Axes, optional
            One for each signal, the outputs first.
        title : str, optional
            The figure's title.
        **style
            Passed to Matplotlib's ``plot``.

        Returns
        -------
        control.ControlPlot
        """
        if estimate is None:
            estimate = self._estimates()[-1]
        if estimate not in self._estimates():
            raise ValueError(
                f"estimate must be one of {self._estimates()}; got {estimate!r}"
                + (". Use kalman_smoother." if estimate == "smoothed" else "")
            )
        traces = [] if outputs is None or outputs is False else self._traces(outputs, estimate)
        if states is not None or not traces:
            rows = selected(slice(None) if states is None else states, "states", self.state_labels)
            values, deviations = getattr(self, estimate), self._deviations(estimate)
            traces += [Estimates(self.state_labels[i], values[i], deviations[i]) for i in rows]
        time, label = time_axis(self._line.axis, self.time)
        return plot_estimates(time, label, traces, estimate, confidence, ax, title, style)

    def to_pandas(self) -> Any:
        """The estimates, their standard deviations and the innovations as one table.

        Returns
        -------
        pandas.DataFrame
            Indexed as the data were, or else by time. Columns have two levels, so that
            ``table["filtered"]`` and ``table["filtered_std"]`` have a column for each state.
        """
        parts = {}
        for estimate in self._estimates():
            parts[estimate] = getattr(self, estimate), self.state_labels
            parts[f"{estimate}_std"] = self._deviations(estimate), self.state_labels
        parts["innovations"] = self.innovations, self.output_labels
        return as_table(parts, self._line.index, self.time)

    def forecast(self, steps: Any, inputs: Any = None) -> Forecast:
        """Predict the states and the outputs beyond the end of the record.

        Parameters
        ----------
        steps : int or array_like
            How many samples to predict. For a continuous plant they are the record's median step
            apart; or give the later times themselves, as numbers or dates.
        inputs : array_like, DataFrame, Series or dict, optional
            The known inputs at each step, if the plant has any. A number is constant, and so is
            a dictionary of numbers by name. The record's last input leads to the first step.

        Returns
        -------
        Forecast
            ``states`` and ``outputs``, their covariances, ``plot`` and ``to_pandas``.

        Examples
        --------
        >>> import control as ct
        >>> import control_singular as cs
        >>> cart = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
        >>> run = cs.kalman_filter(cart, [1.0, 2.0], timepts=[0, 0.5])
        >>> run.forecast([1, 5]).outputs
        array([[ 3., 11.]])
        """
        readings = self._run.problem.outputs[: len(self.output_labels), self._line.samples]
        estimates = self.filtered if self.smoothed is None else self.smoothed
        past = Past(self.time, self._line.axis, readings, estimates)
        return forecast(self._run, self._future, self._line, past, steps, inputs)

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        run, m, samples = self._run, len(self.output_labels), self._line.samples
        size = 4 * run.length * run.problem.model.states * run.problem.model.sensors
        require_memory(size, f"The gains of {run.length:,} samples", "Split the record.")
        predictor, present = gains_of(run)
        return predictor[:, :m, samples], present[:, :m, samples]

    def _traces(self, outputs: Any, estimate: str) -> list[Estimates]:
        """The chosen outputs with their readings."""
        rows = selected(slice(None) if outputs is True else outputs, "outputs", self.output_labels)
        run, samples = self._run, self._line.samples
        if estimate == "predicted":
            values = self._signals.forecasts().values()
            deviations = self._deviations("innovations")
        else:
            view = self._signals.outputs(estimate)
            values, deviations = view.values(), view.deviations()
        readings = run.problem.outputs[:, samples]
        dropped = np.full(readings.shape, np.nan)
        for (sensor, sample), value in run.readings.dropped.items():
            dropped[sensor, samples.searchsorted(sample)] = value
        return [
            Estimates(self.output_labels[i], values[i], deviations[i], readings[i], dropped[i])
            for i in rows
        ]

    def _estimates(self) -> list[str]:
        return ["predicted", "filtered"] + ["smoothed"] * (self.smoothed is not None)

    def _history(self, kind: str) -> Any:
        return history(self._run, kind, self._line.samples)

    def _deviations(self, estimate: str) -> Array:
        return np.sqrt(covariances_at(self._run, estimate, self._line.samples, True))

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        run = self._run
        missing = int(np.isnan(self.innovations).sum())
        lines = [
            ("states", format_names(self.state_labels) or "none"),
            ("sensors", f"{format_names(self.output_labels)}; {counted(missing, 'value')} missing"),
            ("estimates", ", ".join(self._estimates())),
            ("log-likelihood", f"{self.loglikelihood:.10g}"),
        ]
        if not len(run.problem.inputs):
            lines.insert(2, ("known inputs", "none"))
        if rejected := int(self.rejected.sum()):
            lines.append(("gate", f"{counted(rejected, 'reading')} rejected"))
        unread = [
            n
            for n, v in zip(self.output_labels, self.innovations, strict=True)
            if np.isnan(v).all()
        ]
        if unread:
            lines.append(("never read", format_names(unread)))
        if dropped := self._line.length - len(self.time):
            lines.append(("dropped rows", f"{dropped}, counted as missing samples"))
        if empty := self._line.given - len(self.time):
            lines.append(("empty rows", f"{empty}, left out"))
        arbitrary = run.problem.prior.diffuse.shape[1]
        if arbitrary:
            lines.append(("start", f"diffuse in {counted(arbitrary, 'direction')}"))
        if run.redundant:
            lines.append(("singular", f"{counted(run.redundant, 'reading')} predicted exactly"))
        steady = sum(block.stop - block.start for block in run.blocks if block.steady)
        if steady:
            lines.append(("steady state", f"constant gains at {counted(steady, 'sample')}"))
        lines += [("warning", message) for message in [*self._line.doubts, *run.doubts]]
        return f"FilterResponse over {counted(len(self.time), 'sample')}", lines
