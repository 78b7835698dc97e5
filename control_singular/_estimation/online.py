"""The filter, one sample at a time."""

from collections import deque
from copy import deepcopy
from numbers import Real
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from .._display import Explained
from .._errors import counted, format_names, warn, warn_once
from .._linalg.arrays import Array, largest
from .._linalg.square_root import condition, propagate
from .._models.checks import plain_number, tolerance, whole_number
from .._models.systems import TimebaseError
from .._records.records import read_sample
from .._recursion import loops
from .._recursion.backward import smoothed_states
from .._recursion.checks import FEWEST_FOR_SPREAD, OUTLYING_DEVIATIONS, Checks
from .._recursion.covariances import covariances_at, covariances_of, reported
from .._recursion.forward import Estimate, Method, Progress, Run
from .._recursion.gains import gains_of
from .._recursion.model import Model, Problem, resolution_of, sample_number, state_sizes
from .._recursion.redundancy import Redundancy
from .._recursion.regular import State
from .._recursion.single import Outcome, Stepper
from .._systems.sampling import Sampler
from .arguments import read_gate
from .plants import RunPlant

_RECENT = 64  # samples against which an outlying innovation is judged
# A loop that takes so many samples within so many seconds keeps no pace with a clock, and may pause
# for numba. It gains little from that, so it counts as an eighth of a record of the same length.
_LAP, _UNPACED_LAP, _LAP_WORTH = 1024, 0.2, 128


class _Sample(NamedTuple):
    """What it takes to work a sample out again. Readings that were rejected are NaN in `y`."""

    before: Estimate | State
    model: Model
    y: Array
    u: Array


class _OnlinePlant:
    """The plant and its noise, as the models of single steps.

    For a continuous plant, `model` is that of a step of no length.
    """

    def __init__(self, source: RunPlant, matrices: list[Array], noise: list[Any]) -> None:
        self.source, self._matrices, self._noise = source, matrices, deepcopy(noise)
        self.continuous, plant = source.continuous, source.plant
        self.reports_inputs = bool(plant.reached(plant.controls, 0))
        QN, RN, NN = noise
        self.noisy = noisy = source.with_noise(QN, RN, NN, matrices=matrices)
        if self.continuous:
            self._sampler = Sampler(noisy.A[0], noisy.Bu[0], noisy.G[0])
            self.model = noisy.stepped(np.eye(noisy.A.shape[1]), 0 * noisy.Bu, 0 * noisy.G)
        else:
            self.model = noisy.discrete()
        self._last = 0.0, self.model

    def changed(self, sys: Any, noise: list[Any]) -> "_OnlinePlant":
        """The plant with another system, or other covariances QN, RN and NN. None keeps the old."""
        matrices = self._matrices if sys is None else self.source.replacement(sys)
        noise = [old if new is None else new for old, new in zip(self._noise, noise, strict=True)]
        return _OnlinePlant(self.source, matrices, noise)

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
    returns, and call `predict` with that input. Memory does not grow with time. A call that raises
    an error leaves the filter as it was.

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
    lag : int, optional
        How many samples `lagged_state` looks back. By default none.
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
        lag: int = 0,
        tol: float | None = None,
    ) -> None:
        self._tol, self._gate = tolerance(tol), read_gate(gate)
        source = RunPlant(sys, control_indices, disturbance_indices, self._tol, sequence=False)
        self._plant = plant = _OnlinePlant(source, source.matrices, [QN, RN, NN])
        self._states, self._sensors = (
            list(source.plant.user_states),
            list(source.plant.output_labels),
        )
        self._controls, self._said = source.plant.control_labels, set[str]()
        self._u, self._u_is_current = np.zeros(len(self._controls)), False
        self._given_start, self._timed = deepcopy((initial_state, P0)), not plant.continuous
        for doubt in self._start(plant.typical_model(), self._u):
            if not plant.reports_inputs:  # or else the first input decides
                warn(doubt)
        self._outcome: Outcome | None = None  # between update and predict
        self._y = np.full(len(self._sensors), np.nan)  # the readings of the outcome
        self._last = self._before, plant.model, self._y, self._u  # the last `_Sample` that was read
        self._past: deque[_Sample] = deque(maxlen=whole_number(lag, "lag", 0))
        self._recent: deque[list[float]] = deque(maxlen=_RECENT - 1)
        self._lap = monotonic()
        self._last_misfit, self._shut_out = -_RECENT, np.zeros(len(self._sensors), int)
        self._contradicted = self._rejecting = False
        self.innovation, self.rejected = np.full(len(self._sensors), np.nan), self._shut_out > 0
        self.loglikelihood = 0.0
        self.sample = 0

    @property
    def state(self) -> Array:
        """The estimate of the state: filtered after `update`, predicted after `predict`."""
        return self._reported(self._outcome.filtered if self._outcome else self._before.reported)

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

    @property
    def L(self) -> Array:
        """The gain from `innovation` to the next predicted state; zero where a reading is missing.

        For a continuous plant it depends on the step, and equals `L_filtered` until `predict`.
        """
        return self._gains()[0][:, :, 0]

    @property
    def L_filtered(self) -> Array:
        """The gain from `innovation` to the filtered state."""
        return self._gains()[1][:, :, 0]

    @property
    def lagged_state(self) -> Array:
        """The estimate of x[sample - lag], given all readings so far; NaN while sample < lag."""
        run = self._window()
        if run is None:
            return np.full(len(self._states), np.nan)
        x = smoothed_states(run, Progress(False, run.length))[0]
        return self._plant.model.report(x, run.problem.inputs[:, 0])

    @property
    def P_lagged(self) -> Array:
        """The error covariance of `lagged_state`."""
        run = self._window()
        if run is None:
            return np.full((len(self._states),) * 2, np.nan)
        return covariances_at(run, "smoothed", np.zeros(1, int))[:, :, 0]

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
        saved = self.__dict__.copy()
        try:
            outcome = self._read(y if self._outcome is None else self._joined(self._outcome, y), u)
        except BaseException:
            self.__dict__ = saved
            raise
        self._u_is_current = current
        return self._reported(outcome.filtered)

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
        outcome = self._outcome
        if outcome is None or dt is not None or self._plant.continuous:
            saved = self.__dict__.copy()
            try:
                outcome = self._step_over(self._plant.model_over(dt), u)
            except BaseException:
                self.__dict__ = saved
                raise
        self._move_on(outcome, u)
        self._u_is_current, after = False, self._before
        return self._reported(after.mean if type(after) is State else after.reported)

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
        plant = self._plant.changed(sys, [QN, RN, NN])
        sizes, C = self._method.sizes, np.array([p.model.at(0).C for p in (self._plant, plant)])
        if sys is not None:
            sizes = sizes._replace(resolution=resolution_of(C, sizes.units))
        self._use(Method(sizes, Redundancy(plant.model, sizes), self._method.compiled))
        self._plant = plant

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_steppers": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._past, self._recent, self._lap = self._past.copy(), self._recent.copy(), -np.inf
        self._use(self._method._replace(compiled=loops.wants_compiled(self._plant.model, None)))

    # Until `_move_on`, a sample changes nothing in place, but only sets attributes. So it is undone
    # by putting the attributes back.

    def _reported(self, x: Array) -> Array:
        model = self._plant.model
        return x.copy() if model.readout is None else model.report(x, self._u)

    def _use(self, method: Method) -> None:
        self._method, self._steppers = method, dict[Model, Stepper]()

    def _start(self, model: Model, u: Array) -> list[str]:
        """Begin at the prior, with reference sizes that suit `model`. Returns its doubts."""
        self._prior, doubts = self._plant.source.prior(
            self._plant.noisy, np.nan, *self._given_start, u
        )
        sizes, own = state_sizes(model, self._prior), self._plant.model
        self._use(Method(sizes, Redundancy(own, sizes), loops.wants_compiled(own, None)))
        self._checks = Checks(model.at(0), sizes, self._sensors, self._tol, sample_number)
        self._before: Estimate | State = Estimate.initial(self._prior, sizes, self._tol)
        return doubts

    def _joined(self, earlier: Outcome, y: Array) -> Array:
        """All readings of the present sample, given further ones."""
        again = np.flatnonzero(~np.isnan(self._y) & ~np.isnan(y))
        if not len(again):
            return np.where(np.isnan(y), self._y, y)
        if not self._plant.continuous:
            names = format_names([self._sensors[i] for i in again])
            raise RuntimeError(
                f"Sample {self.sample} has been read already for {names}; call predict to move on"
            )
        self._past, self._recent = self._past.copy(), self._recent.copy()
        self._move_on(earlier, self._u)
        return y

    def _read(self, y: Array, u: Array) -> Outcome:
        """Take the present sample's step, in place of any that was taken with fewer readings."""
        if not self.sample and self._plant.reports_inputs:
            self._say({doubt: doubt for doubt in self._start(self._plant.typical_model(), u)})
        model, gate = self._plant.model, self._gate
        outcome = self._step(model, y, u, gate)
        if self._outcome is not None:
            self.loglikelihood -= self._outcome.loglikelihood
        self._outcome, self.innovation, self._y, self._u = outcome, outcome.innovation, y, u
        self.loglikelihood += outcome.loglikelihood
        if gate is not None and (outcome.run is not None or self._rejecting):
            self.rejected, self._rejecting = np.isnan(outcome.innovation) & ~np.isnan(y), True
            y = np.where(self.rejected, np.nan, y)
        self._last = self._before, model, y, u
        if outcome.misfit > OUTLYING_DEVIATIONS or outcome.run is not None:
            self._check(outcome)
        return outcome

    def _step_over(self, model: Model, u: Array) -> Outcome:
        """The present sample's step with `model`, whether it has been read or not."""
        outcome = self._outcome or self._read(np.full(len(self._sensors), np.nan), u)
        if model is self._plant.model:
            return outcome
        # Only now is the step known, so the readings are taken again with its matrices.
        if not self._timed and self.sample:  # it replaces the guess at a step
            self._use(self._method._replace(sizes=state_sizes(model, self._prior)))
        elif not self._timed:
            self._start(model, self._u)
        self._timed, self._last = True, (self._before, model, *self._last[2:])
        outcome = self._step(*self._last[1:], None)
        if outcome.run is not None:
            self._report()
        return outcome

    def _step(self, model: Model, y: Array, u: Array, gate: float | None) -> Outcome:
        """Try a step without rank decisions, and else run the filter on a record of one sample."""
        before, sample, stepper = self._before, self.sample, self._steppers.get(model)
        if stepper is None:
            kept = {key: item for key, item in self._steppers.items() if key is self._plant.model}
            stepper = Stepper(model, self._method, self._tol)
            self._steppers = kept | {model: stepper}
        outcome = stepper.step(before, sample, y, u, gate) if type(before) is State else None
        # Now and then exact sensors go the long way too, which checks their digits.
        if outcome and (sample % _RECENT or not self._method.redundancy.exact):
            return outcome
        self._checks, redundancy = self._checks.copy(), self._method.redundancy
        if redundancy.exact or redundancy.possible:
            self._checks.observe(y[None], u[None])
        labels = self._states, self._sensors
        problem = Problem(model, self._prior, y[:, None], u[:, None], *labels, self._tol, gate)
        run = Run(problem, self._method, self._checks, before, sample, ends=False)
        run.filter(Progress(False, 1))
        if outcome and isinstance(run.state, State):
            return outcome  # which may keep its constant gains
        stepper.forget_sizes()
        return Outcome.of(run.results, run.state, run)

    def _check(self, outcome: Outcome) -> None:
        """Look for an outlier, and for a sensor that the gate has shut out, and warn."""
        self._checks = checks = self._checks.copy()
        for sensor in np.flatnonzero(self.rejected & (self._shut_out == FEWEST_FOR_SPREAD - 1)):
            checks.note_shut_out(self.sample - FEWEST_FOR_SPREAD + 1, int(sensor))
        if any(abs(z) > OUTLYING_DEVIATIONS for z in outcome.standardized):
            first, recent = self.sample - len(self._recent), [*self._recent, outcome.standardized]
            finite = len(self._prior.mean) - self._prior.diffuse.shape[1]
            checks.test_innovations(first, np.array(recent), finite - first)
        self._report()

    def _move_on(self, outcome: Outcome, u: Array) -> None:
        """Make the next sample the present one, with `u` as the input on the way there."""
        (before, model, y, read_with), after = self._last, outcome.after
        if u is not read_with:
            push = model.control[0, len(y) :].dot(u - read_with)
            if isinstance(after, Estimate):
                mean = after.mean + np.pad(push, (0, len(after.mean) - model.states))
                after = after._replace(mean=mean, reported=after.reported + push)
            else:
                after = State(after.factor, after.mean + push, after.probe, after.peak)
        if self._past.maxlen:
            shift = model.control[0, : len(y)].dot(u - read_with)  # keeps the innovations
            self._past.append(_Sample(before, model, y + shift, u))
        self._recent.append((self._outcome or outcome).standardized)
        if self._rejecting:
            self._shut_out = (self._shut_out + self.rejected) * np.isnan(outcome.innovation)
            self._rejecting = bool(self._shut_out.any())
        if self._said:  # a sensor that fails again after a good spell is reported again
            if not self._contradicted:
                self._said = self._said - {"contradiction"}
            if self.sample == self._last_misfit + _RECENT:
                self._said = self._said - {"misfit", "diverged by rounding"}
        self._before, self._outcome, self._u, self._contradicted = after, None, u, False
        self.sample += 1
        if not self.sample % _LAP and not self._method.compiled:
            self._consider_compiling(model)

    def _consider_compiling(self, model: Model) -> None:
        """Count a lap as work for numba, if its gains vary and it has no clock to keep up with."""
        unpaced, stepper = monotonic() - self._lap < _UNPACED_LAP, self._steppers.get(model)
        steady = stepper and isinstance(self._before, State) and stepper.is_steady(self._before)
        if unpaced and not steady and loops.wants_compiled(model, _LAP_WORTH):
            self._use(self._method._replace(compiled=True))
        self._lap = monotonic()

    def _report(self) -> None:
        """Warn of the doubts that are new."""
        doubts = self._checks.doubts()
        self._checks.forget_data()
        self._contradicted |= "contradiction" in doubts
        if doubts.keys() & {"misfit", "diverged by rounding"}:
            self._last_misfit = self.sample
        self._say(doubts)

    def _say(self, doubts: dict[str, str]) -> None:
        self._said = self._said.copy()
        for kind, message in doubts.items():
            warn_once(message, kind, self._said)

    def _gains(self) -> tuple[Array, Array]:
        return gains_of(self._again([_Sample(*self._last)]))

    def _window(self) -> Run | None:
        """The run from the lagged sample to the present one, if there is such a sample."""
        if len(self._past) != self._past.maxlen:
            return None
        unread = self._before, self._plant.model, np.full(len(self._sensors), np.nan), self._u
        return self._again([*self._past, _Sample(*(self._last if self._outcome else unread))])

    def _again(self, samples: list[_Sample]) -> Run:
        """The latest samples, filtered as a record."""
        starts, models, y, u = zip(*samples, strict=True)
        model, method = Model.of_samples(models), self._method
        if model is not self._plant.model:
            method = method._replace(redundancy=Redundancy(model, method.sizes))
        data, labels = (np.array(y).T, np.array(u).T), (self._states, self._sensors)
        problem = Problem(model, self._prior, *data, *labels, self._tol)
        run = Run(problem, method, None, starts[0], max(self.sample + 1 - len(samples), 0))
        run.filter(Progress(False, len(samples)))
        return run

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        kind = "predicted" if self._outcome is None else "filtered"
        rows = zip(self._states, self.state, np.sqrt(self.P.diagonal()), strict=True)
        lines = [(name, f"{value:.6g} +/- {deviation:.3g}") for name, value, deviation in rows]
        if len(lines) > 12:
            lines[10:] = [("and", counted(len(lines) - 10, "more state"))]
        lines.append(("log-likelihood", f"{self.loglikelihood:.10g}"))
        return f"OnlineKalmanFilter at sample {self.sample}, {kind}", lines
