"""The filter, one sample at a time."""

from collections import deque
from copy import deepcopy
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._display import Explained
from .._errors import counted, format_names, warn, warn_once
from .._linalg.arrays import Array, largest
from .._linalg.square_root import condition, propagate
from .._models.checks import plain_number, tolerance
from .._models.systems import TimebaseError
from .._records.records import read_sample
from .._recursion import loops
from .._recursion.checks import FEWEST_FOR_SPREAD, OUTLYING_DEVIATIONS, Checks
from .._recursion.covariances import covariances_at, covariances_of, reported
from .._recursion.forward import Estimate, Method, Progress, Run
from .._recursion.model import Model, Problem, sample_number, state_sizes
from .._recursion.redundancy import Redundancy
from .._recursion.regular import Reflections, Results, State, Stretch
from .._systems.sampling import Sampler
from .arguments import read_gate
from .plants import RunPlant

_RECENT = 64  # samples against which an outlying innovation is judged


class _Outcome(NamedTuple):
    """A step on the readings `y` and the inputs `u`. `run` is None for a plain regular step."""

    y: Array
    u: Array
    filtered: Array
    after: Estimate | State
    innovation: Array
    standardized: list[float]
    loglikelihood: float
    run: Run | None

    @classmethod
    def of(
        cls,
        y: Array,
        u: Array,
        out: Results,
        after: Estimate | State,
        volume: float,
        run: Run | None = None,
    ) -> "_Outcome":
        """From the results of one sample, whose repeated readings add the log-`volume`."""
        white, share = out.standardized[0].tolist(), out.loglikelihoods.item() - volume
        return cls(y, u, out.filtered[0], after, out.innovations[0].copy(), white, share, run)


class _OnlinePlant:
    """The plant and its noise, as the models of single steps.

    For a continuous plant, `model` is that of a step of no length.
    """

    def __init__(self, source: RunPlant, noise: list[Any]) -> None:
        self.source, self._noise = source, noise
        self.continuous, plant = source.continuous, source.plant
        self.reports_inputs = bool(plant.reached(plant.controls, 0))
        self.change(None, noise)

    def change(self, sys: Any, noise: list[Any]) -> None:
        """Take over another system, or other covariances QN, RN and NN. None keeps the old."""
        matrices = self.source.matrices if sys is None else self.source.replacement(sys)
        QN, RN, NN = (
            old if new is None else new for old, new in zip(self._noise, noise, strict=True)
        )
        self.noisy = noisy = self.source.with_noise(QN, RN, NN, matrices=matrices)
        if self.continuous:
            self._sampler = Sampler(noisy.A[0], noisy.Bu[0], noisy.G[0])
            self.model = noisy.stepped(np.eye(noisy.A.shape[1]), 0 * noisy.Bu, 0 * noisy.G)
        else:
            self.model = noisy.discrete()
        self.source.matrices, self._noise = matrices, deepcopy([QN, RN, NN])
        self._last = 0.0, self.model

    def model_over(self, dt: Any) -> Model:
        """The model of a step of this length, which a discrete plant does not need."""
        dt = plain_number(dt)
        if not self.continuous:
            own = self.source.plant.dt
            if dt is not None and (own is True or own is None or not np.isclose(dt, own, atol=0)):
                raise ValueError(
                    f"dt={dt!r} is for continuous plants, but sys is discrete, with dt={own}. Give "
                    "the filter the continuous plant, or call predict once for each sample."
                )
            return self.model
        if isinstance(dt, bool) or not isinstance(dt, Real) or not 0 <= float(dt) < np.inf:
            raise TimebaseError(
                "sys is continuous, so predict needs dt, the time to the next sample, as a number "
                f"that is not negative; got {dt!r}. For a discrete model, see sample_with_noise."
            )
        if dt and dt != self._last[0]:
            self._last = float(dt), self.noisy.stepped(*self._sampler.at([dt]))
        return self._last[1] if dt else self.model

    def typical_model(self) -> Model:
        """The model of a step, whose length for a continuous plant is guessed from its rates."""
        return self.model_over(1 / (largest(self.noisy.A) or 1) if self.continuous else None)


class OnlineKalmanFilter(Explained):
    """The filter of `kalman_filter`, one sample at a time, for use inside a control loop.

    At each sample call `update` with the readings, choose the input from the estimate that it
    returns, and call `predict` with that input. Memory does not grow with time.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant. For a continuous one, QN is an intensity and RN the variance of one reading.
        The states of a descriptor system must hold neither noise nor future inputs; those that
        follow u at once are predicted as if u stayed the same.
    QN, RN, NN : array_like, optional
        Covariances of w, of v and between them, as for `kalman_filter`.
    initial_state, P0 : optional
        The mean and covariance of x[0], as for `kalman_filter`.
    control_indices, disturbance_indices : optional
        Which inputs of `sys` are known and which are noise.
    gate : float, optional
        Readings further than so many standard deviations from their prediction count as missing.
    tol : float, optional
        Relative tolerance of rank decisions.

    Attributes
    ----------
    innovation : ndarray
        The last readings minus their prediction; NaN where one was missing.
    rejected : ndarray of bool
        Which of the last readings were beyond the gate.
    loglikelihood : float
        Of all readings so far.
    sample : int
        The time k of the state that is being estimated.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> tank = ct.ss(1, [[1, 1]], 1, 0, dt=1, inputs=["pump", "leak"], outputs="level")
    >>> kf = cs.OnlineKalmanFilter(tank, QN=1, RN=1, control_indices=["pump"])
    >>> for reading in [3.0, 3.0]:
    ...     estimate = kf.update(reading)
    ...     ahead = kf.predict(-0.5 * estimate)
    ...     print(estimate, ahead)
    [3.] [1.5]
    [2.5] [1.25]
    """

    _method: Method

    def __init__(
        self,
        sys: Any,
        *,
        QN: Any = None,
        RN: Any = None,
        NN: Any = None,
        initial_state: Any = None,
        P0: Any = None,
        control_indices: Any = None,
        disturbance_indices: Any = None,
        gate: float | None = None,
        tol: float | None = None,
    ) -> None:
        self._tol, self._gate = tolerance(tol), read_gate(gate)
        source = RunPlant(sys, control_indices, disturbance_indices, self._tol, sequence=False)
        self._plant = plant = _OnlinePlant(source, [QN, RN, NN])
        self._states, self._sensors = (
            list(source.plant.user_states),
            list(source.plant.output_labels),
        )
        self._controls, self._said = source.plant.control_labels, source.said
        self._u, self._u_is_current = np.zeros(len(self._controls)), False
        self._given_start, self._timed = deepcopy((initial_state, P0)), not plant.continuous
        for doubt in self._start(plant.typical_model(), self._u):
            if not plant.reports_inputs:  # or else the first input decides
                warn(doubt)
        self._entries, self._results = plant.model.entries(0, 1), Results.empty(plant.model, 1)
        self._room = Reflections.empty(plant.model)
        self._outcome: _Outcome | None = None  # between update and predict
        self._recent: deque[list[float]] = deque(maxlen=_RECENT)
        self._last_misfit, self._shut_out = -_RECENT, np.zeros(len(self._sensors), int)
        self._contradicted = False
        self.innovation, self.rejected = np.full(len(self._sensors), np.nan), self._shut_out > 0
        self.loglikelihood = 0.0
        self.sample = 0

    @property
    def state(self) -> Array:
        """The estimate of the state: filtered after `update`, predicted after `predict`."""
        x = self._before.reported if self._outcome is None else self._outcome.filtered
        return self._plant.model.report(x.copy(), self._u)

    @property
    def P(self) -> Array:
        """The error covariance of `state`; inf for what the data have not yet determined."""
        outcome, sizes = self._outcome, self._method.sizes
        if outcome is not None and outcome.run is not None:
            return covariances_at(outcome.run, "filtered", np.zeros(1, int))[:, :, 0]
        factor, diffuse = Estimate.of(self._before, sizes).uncertainty.reported[:2]
        if outcome is not None:
            used, stage = np.flatnonzero(~np.isnan(outcome.standardized)), self._plant.model.at(0)
            sensed = propagate(stage.C[used], stage.noise[used], factor)
            factor = condition(factor @ np.eye(len(factor), sensed.shape[1]), sensed)[1]
        return covariances_of(
            *reported(self._plant.model.readout, factor[None], diffuse, sizes.units)
        )[0]

    def update(self, outputs: Any, inputs: Any = None) -> Array:
        """Read sensors at the present sample. A further call may add others.

        Parameters
        ----------
        outputs : array_like, dict or pandas.Series
            y[k], in order or by name. A value that is NaN, masked or not named is missing.
        inputs : array_like, dict or pandas.Series, optional
            u[k]. Needed here only if it reaches the outputs directly.

        Returns
        -------
        ndarray
            The filtered estimate of x[k].

        Notes
        -----
        A discrete plant has one reading of each sensor at a sample. For a continuous plant, a
        second one starts a new sample at the same time.
        """
        y = read_sample(outputs, "outputs", self._sensors, allow_nan=True, partial=True)
        u = self._u if inputs is None else read_sample(inputs, "inputs", self._controls)
        current = self._u_is_current or inputs is not None
        if not current and len(u):
            if self._plant.reports_inputs:
                raise ValueError("inputs is missing: the known inputs fix some states directly")
            if self._plant.model.control[0, : len(y)][~np.isnan(y)].any():
                raise ValueError("inputs is missing: the known inputs reach the outputs directly")
        if self._outcome is not None:
            y = self._joined(self._outcome, y)
        self._read(y, u)
        self._u, self._u_is_current = u, current
        return self.state

    def predict(self, inputs: Any = None, *, dt: float | None = None) -> Array:
        """Move to the next sample. Without an `update` before it, all readings are missing.

        Parameters
        ----------
        inputs : array_like, dict or pandas.Series, optional
            u[k], unless `update` was given it or the plant has no known inputs.
        dt : float, optional
            For a continuous plant, the time to the next sample, during which u is held.

        Returns
        -------
        ndarray
            The predicted estimate of x[k + 1].
        """
        if inputs is None and self._controls and not self._u_is_current:
            raise ValueError(
                f"inputs is missing: the model has the known inputs {format_names(self._controls)}"
            )
        u = self._u if inputs is None else read_sample(inputs, "inputs", self._controls)
        model = self._plant.model_over(dt)
        outcome = self._outcome or self._read(np.full(len(self._sensors), np.nan), u)
        if model is not self._plant.model:
            # Only now is the step known, so the readings are taken again with its matrices.
            if not self._timed:
                self._set_time_scale(model, outcome.u)
            outcome = self._step(model, np.where(self.rejected, np.nan, outcome.y), outcome.u, None)
            self._report()
        self._move_on(model, outcome, u)
        self._u_is_current = False
        return self.state

    def set_model(self, sys: Any = None, *, QN: Any = None, RN: Any = None, NN: Any = None) -> None:
        """Change the model, from the next `update` on. What is left out stays as it is.

        Parameters
        ----------
        sys : StateSpace, optional
            A plant with the same states, inputs and outputs.
        QN, RN, NN : array_like, optional
            New covariances. Their labels refer to the names in the first plant.
        """
        if self._outcome is not None:
            raise RuntimeError(
                "One model serves a sample's update and predict; call set_model before update"
            )
        self._plant.change(sys, [QN, RN, NN])
        redundancy = Redundancy(self._plant.model, self._method.sizes)
        self._method = self._method._replace(redundancy=redundancy)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._method = self._method._replace(compiled=loops.wants_compiled(self._plant.model, None))

    def _start(self, model: Model, u: Array) -> list[str]:
        """Begin at the prior, with reference sizes that suit `model`. Returns its doubts."""
        self._prior, doubts = self._plant.source.prior(
            self._plant.noisy, np.nan, *self._given_start, u
        )
        sizes, own = state_sizes(model, self._prior), self._plant.model
        self._method = Method(sizes, Redundancy(own, sizes), loops.wants_compiled(own, None))
        self._checks = Checks(model.at(0), sizes, self._sensors, self._tol, sample_number)
        self._before: Estimate | State = Estimate.initial(self._prior, sizes, self._tol)
        return doubts

    def _set_time_scale(self, model: Model, u: Array) -> None:
        """Replace the guess at a continuous plant's step by the first real one."""
        self._timed = True
        if self.sample:
            self._method = self._method._replace(sizes=state_sizes(model, self._prior))
        else:
            self._start(model, u)

    def _joined(self, earlier: _Outcome, y: Array) -> Array:
        """All readings of the present sample, given further ones."""
        again = np.flatnonzero(~np.isnan(earlier.y) & ~np.isnan(y))
        if not len(again):
            return np.where(np.isnan(y), earlier.y, y)
        if not self._plant.continuous:
            names = format_names([self._sensors[i] for i in again])
            raise RuntimeError(
                f"Sample {self.sample} has been read already for {names}; call predict to move on"
            )
        self._move_on(self._plant.model, earlier, earlier.u)
        return y

    def _read(self, y: Array, u: Array) -> _Outcome:
        """Take the present sample's step, in place of any that was taken with fewer readings."""
        if not self.sample and self._plant.reports_inputs:
            for doubt in self._start(self._plant.typical_model(), u):
                warn_once(doubt, doubt, self._said)
        outcome = self._step(self._plant.model, y, u, self._gate)
        if self._outcome is not None:
            self.loglikelihood -= self._outcome.loglikelihood
            self._recent.pop()
        self._outcome, self.innovation = outcome, outcome.innovation
        self.loglikelihood += outcome.loglikelihood
        self._recent.append(outcome.standardized)
        if self._gate is not None:
            self.rejected = np.isnan(outcome.innovation) & ~np.isnan(y)
            for sensor in np.flatnonzero(self.rejected & (self._shut_out == FEWEST_FOR_SPREAD - 1)):
                self._checks.note_shut_out(self.sample - FEWEST_FOR_SPREAD + 1, int(sensor))
        outlying = any(abs(z) > OUTLYING_DEVIATIONS for z in outcome.standardized)
        if outlying:
            first = self.sample + 1 - len(self._recent)
            finite = len(self._prior.mean) - self._prior.diffuse.shape[1]
            self._checks.test_innovations(first, np.array(self._recent), finite - first)
        if outlying or outcome.run is not None:
            self._report()
        return outcome

    def _step(self, model: Model, y: Array, u: Array, gate: float | None) -> _Outcome:
        """Try the regular step alone, and else run the whole filter on a record of one sample."""
        (sizes, redundancy, compiled), before = self._method, self._before
        record, readings, volume = (y[None], u[None]), y[None], 0.0
        # Now and then exact sensors go the long way, which checks their digits.
        plain = not (redundancy.exact and not self.sample % _RECENT)
        if isinstance(before, State) and plain:
            if redundancy.possible:
                readings, misfits, (volume,) = redundancy.merge(0, *record)
                plain = not (np.abs(misfits) > self._tol * np.abs(y)).any()
            data = Stretch(self.sample, self._entries, record[0], readings, record[1])
            if self._room.arrays.shape[2] != model.states + model.noise.shape[2]:
                self._room = Reflections.empty(model)
            after, out, room = before.copy(), self._results, self._room
            advance = loops.chosen(compiled).advance_unchecked
            if plain and advance(model.stacks, sizes.floor, gate or np.inf, after, data, out, room):
                return _Outcome.of(y, u, out, after, float(volume))
        if redundancy.exact or redundancy.possible:
            self._checks.observe(*record)
        labels = self._states, self._sensors
        problem = Problem(model, self._prior, y[:, None], u[:, None], *labels, self._tol, gate)
        run = Run(problem, self._method, self._checks, before, self.sample)
        run.filter(Progress(False, 1))
        return _Outcome.of(y, u, run.results, run.state, 0.0, run)

    def _move_on(self, model: Model, outcome: _Outcome, u: Array) -> None:
        """Make the next sample the present one, with `u` as the input on the way there."""
        after = outcome.after
        if u is not outcome.u:
            push = model.control[0, model.sensors :] @ (u - outcome.u)
            if isinstance(after, Estimate):
                mean = after.mean + np.pad(push, (0, len(after.mean) - len(push)))
                after = after._replace(mean=mean, reported=after.reported + push)
            else:
                after.mean[:] += push
        if self._gate is not None:
            self._shut_out = (self._shut_out + self.rejected) * np.isnan(outcome.innovation)
        # A sensor that fails again after a good spell is reported again.
        if not self._contradicted:
            self._said.discard("contradiction")
        if self.sample == self._last_misfit + _RECENT:
            self._said.difference_update({"misfit", "diverged by rounding"})
        self._before, self._outcome, self._u, self._contradicted = after, None, u, False
        self.sample += 1

    def _report(self) -> None:
        """Warn of the doubts that are new."""
        doubts = self._checks.doubts()
        self._checks.forget_data()
        self._contradicted |= "contradiction" in doubts
        if doubts.keys() & {"misfit", "diverged by rounding"}:
            self._last_misfit = self.sample
        for kind, message in doubts.items():
            warn_once(message, kind, self._said)

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        kind = "predicted" if self._outcome is None else "filtered"
        rows = zip(self._states, self.state, np.sqrt(self.P.diagonal()), strict=True)
        lines = [(name, f"{value:.6g} +/- {deviation:.3g}") for name, value, deviation in rows]
        if len(lines) > 12:
            lines[10:] = [("and", counted(len(lines) - 10, "more state"))]
        lines.append(("log-likelihood", f"{self.loglikelihood:.10g}"))
        return f"OnlineKalmanFilter at sample {self.sample}, {kind}", lines
