"""Single samples without rank decisions, for a loop in which each microsecond counts."""

from math import hypot, inf, isnan, log
from typing import Any, NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._linalg.square_root import row_norms
from . import loops, regular
from .forward import Estimate, Method, Run
from .model import Model
from .regular import MEASURE_EVERY, Reflections, Results, State, Stretch
from .singular import HALF_LOG_TWO_PI, singular_step, standardizing
from .steady import LARGE_GAIN, has_converged, looks_converged

# A test of convergence takes as long as 30 steps. The samples between tests double in this range.
_SHORTEST_WAIT, _LONGEST_WAIT = 8, 1024
_FOR_EVER = 10**12  # samples for which constant gains have to serve
_MOST_PATTERNS = 256
_new = tuple.__new__  # makes a named tuple in half the time of its class
_FIRST = np.zeros(1, np.int64)


class Outcome(NamedTuple):
    """What a step finds. `standardized` is NaN for a sensor that is not used; its signs are free.

    `misfit` is the length of those that are used. `run` is None unless ranks had to be decided.
    """

    filtered: Array
    after: Estimate | State
    innovation: Array
    standardized: list[float]
    misfit: float
    loglikelihood: float
    run: Run | None = None

    @classmethod
    def of(cls, out: Results, after: Estimate | State, run: Run | None = None) -> "Outcome":
        """From the results of one sample."""
        white, share = out.standardized[0].tolist(), out.loglikelihoods.item()
        misfit = hypot(*[z for z in white if z == z])
        filtered, innovation = out.filtered[0].copy(), out.innovations[0].copy()
        return cls(filtered, after, innovation, white, misfit, share, run)


class _Gains(NamedTuple):
    """The step that reads all sensors, from the factor `before` to the state `after`.

    `matrix` maps the `signals` [x; y; u], which are also there in `parts`, to the next state, the
    present one, the innovations and the standardized ones.
    """

    before: Array
    matrix: Array
    signals: Array
    parts: list[Array]
    constant: float
    after: State


class Stepper:
    """Takes the samples of a model of one sample, with constant gains once they have converged.

    It changes no `State` that it is given, so a sample can be taken again.
    """

    def __init__(self, model: Model, method: Method, tol: float) -> None:
        self._model, self._method, self._tol = model, method, tol
        self._stage = model.at(0)
        self._patterns: dict[bytes, tuple[Array, Array, Array]] = {}
        self._measured = -MEASURE_EVERY  # the sample at which the sizes of terms were taken
        self._constant, self._next_test, self._wait = np.inf, 0, _SHORTEST_WAIT
        self._factor: Any = None  # before the last step
        self._gains: _Gains | None = None
        if method.compiled:
            self._room = Results.empty(model, 1), Reflections.empty(model)

    def step(
        self, before: State, sample: int, y: Array, u: Array, gate: float | None
    ) -> Outcome | None:
        """The step on the readings `y`; None if it needs rank decisions, checks or the gate."""
        gains = self._gains
        if gains is not None and gains.before is before.factor:
            _, matrix, signals, (x, outputs, inputs), constant, (factor, _, probe, peak) = gains
            n, m, x[...], outputs[...] = len(x), len(y), before.mean, y
            if len(u):
                inputs[...] = u
            out = matrix.dot(signals)
            white = out.tolist()[-m:]
            misfit = hypot(*white)  # NaN if a reading is missing
            if misfit <= (gate or inf) or (misfit > 0 and self._passes(before, y, u, gate)):
                after = _new(State, (factor, out[:n], probe, peak))
                filtered, v = out[n : 2 * n], out[2 * n : -m]
                share = -constant - misfit * misfit / 2
                return _new(Outcome, (filtered, after, v, white, misfit, share, None))
        readings, redundancy = y, self._method.redundancy
        if redundancy.possible:
            (readings,), (misfits,), (volume,) = redundancy.merge(0, y[None], u[None])
            if (np.abs(misfits) > self._tol * np.abs(y)).any():
                return None
        take = self._compiled if self._method.compiled else self._in_numpy
        outcome = take(before, sample, y, readings, u)
        if outcome is None:
            return None
        # No reading is further from its prediction, in deviations, than all of them together.
        if gate and outcome.misfit > gate and not self._passes(before, y, u, gate):
            return None
        if redundancy.possible:
            return outcome._replace(loglikelihood=outcome.loglikelihood - float(volume))
        constant = -outcome.loglikelihood - outcome.misfit * outcome.misfit / 2
        if not looks_converged(constant, self._constant):
            self._next_test = max(self._next_test, sample + _SHORTEST_WAIT)
        elif sample >= self._next_test:
            self._look_for_gains(before, outcome, sample)
        self._constant, self._factor = constant, before.factor
        return outcome

    def is_steady(self, before: State) -> bool:
        """Whether there are constant gains for a step from this state."""
        return self._gains is not None and self._gains.before is before.factor

    def forget_sizes(self) -> None:
        """Measure the state again at the next step, since another route has changed it."""
        self._measured = -MEASURE_EVERY

    def _passes(self, before: State, y: Array, u: Array, gate: Any) -> bool:
        return not regular.outlying(self._stage[:3], gate, before.factor, before.mean, y, u).any()

    def _compiled(
        self, before: State, sample: int, y: Array, readings: Array, u: Array
    ) -> Outcome | None:
        data, after = Stretch(sample, _FIRST, y[None], readings[None], u[None]), before.copy()
        advance, (out, room) = loops.chosen(True).advance_unchecked, self._room
        taken = advance(self._model.stacks, self._method.sizes.floor, inf, after, data, out, room)
        return Outcome.of(out, after) if taken else None

    def _in_numpy(
        self, before: State, sample: int, y: Array, readings: Array, u: Array
    ) -> Outcome | None:
        (dynamics, noise, control, _, m), (factor, mean, probe, peak) = self._stage, before
        n, since, pattern = len(mean), sample - self._measured, np.isnan(readings).tobytes()
        if since >= MEASURE_EVERY:
            floor, since = self._method.sizes.floor, 0
            terms, self._probes = regular.measure(self._model.stacks, floor, factor, sample)
            self._terms, peak = terms[0], np.maximum(peak, terms[0, m:])
            if regular.has_grown(probe, peak):
                return None
            self._measured = sample
        if pattern not in self._patterns:
            if len(self._patterns) == _MOST_PATTERNS:
                self._patterns.clear()
            rows = np.concatenate([~np.isnan(readings), np.ones(n, bool)]).nonzero()[0]
            self._patterns[pattern] = dynamics[rows], noise[rows], rows
        (F, N, rows), terms = self._patterns[pattern], self._terms
        ahead = np.array((mean, probe)).dot(dynamics.T)
        probed, errors = ahead[1], ahead[0, :m]
        probed += self._probes[since]
        if len(u):
            ahead[0] += control.dot(u)
        innovation = y - errors
        errors -= readings
        if len(rows) < m + n:
            ahead, terms = ahead.take(rows, 1), terms.take(rows)
        taken = regular.step(F, N, factor, ahead, terms)
        if taken is None:
            return None
        factor, means, excess, standardized, pivots = taken
        after, white = State(factor, means[0], means[1], peak), standardized.tolist()
        filtered, misfit = mean - excess, hypot(*white)
        constant = len(white) * HALF_LOG_TWO_PI + sum(map(log, map(abs, pivots)))
        white = white if len(white) == m else _spread_out(white, rows[:-n], m)
        return Outcome(filtered, after, innovation, white, misfit, -constant - misfit * misfit / 2)

    def _look_for_gains(self, before: State, outcome: Outcome, sample: int) -> None:
        """Keep the step's gains if they have converged, or if its factor keeps coming back."""
        stage, sizes, after = self._stage, self._method.sizes, outcome.after
        if not stage.sensors or isnan(sum(outcome.standardized)):
            return
        assert isinstance(after, State)
        self._next_test, self._wait = sample + self._wait, min(2 * self._wait, _LONGEST_WAIT)
        uncertainty = before.uncertainty(sizes)
        step = singular_step(stage, uncertainty, sizes, self._tol)
        (m, n), spread = stage.C.shape, row_norms(before.factor) + sizes.floor
        gains = np.vstack([*step.update[:2], np.eye(m), standardizing(step, m)[1]])
        modest = np.abs(gains[:n]) @ (np.abs(stage.C) @ spread) <= LARGE_GAIN * spread
        if not (regular.would_take(step, self._tol) and modest.all()):
            return
        converged = has_converged(stage, uncertainty, step, sizes, _FOR_EVER)
        if converged or before.factor is self._factor:
            matrix = gains @ np.hstack([-stage.C, np.eye(m), -stage.control[:m]])
            matrix[: 2 * n, :n] += np.vstack([stage.A, np.eye(n)])
            matrix[:n, n + m :] += stage.control[m:]
            factor, signals = (after if converged else before).factor, np.empty(matrix.shape[1])
            parts = [signals[:n], signals[n : n + m], signals[n + m :]]
            self._gains = _Gains(factor, matrix, signals, parts, step.constant, after)


def _spread_out(values: list[float], places: Array, count: int) -> list[float]:
    """The values at their places, among NaN."""
    spread = [np.nan] * count
    for place, value in zip(places.tolist(), values, strict=True):
        spread[place] = value
    return spread
